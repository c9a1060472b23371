// From "I am rank r of n" to a transport that reaches every rank.
import { readlinkSync, writeSync } from 'node:fs';
import { hostname } from 'node:os';
import { failure } from '../base/errors.js';
import { readOrEmpty } from '../base/files.js';
import { PROCESS_ID } from '../base/platform.js';
import { hostSilence } from '../base/limits.js';
import { net } from '../base/places.js';
import { checkNotBundled } from '../base/support.js';
import {
  addon,
  type Engine as AddonEngine,
  fromAddon,
  type SocketAddress,
  whyNoAddon,
} from './addon.js';
import { now } from '../core/clock.js';
import { system } from './system.js';
import { addressIn, candidates, ownAddresses, publicAddress } from './addresses.js';
import { type Attachment, attachToAddon } from './attachment.js';
import { type TransportChoice, transportChoice, type TransportName } from './choice.js';
import { type Allowance, cpuQuotas, shareOf } from './cpus.js';

/** What a launcher gives a rank. */
export interface Rendezvous {
  readonly rank: number;
  readonly size: number;
  /** The name by which the launcher knows this host, if it has one. */
  readonly host?: string;
  /** The process of a launcher that is this one's parent. */
  readonly parent?: number;
  /** True if the launcher may let the job go on when a rank is killed. */
  readonly overlooksDeaths?: boolean;
  /** True for the stand-in of a remote rank, which only passes frames on. */
  readonly isRemote?: boolean;
  /** True for the application that has opened a job of processes. It only hands out work. */
  readonly isEmbedder?: boolean;
  /** 16 bytes that only the ranks of this job know. */
  secret(): Promise<Uint8Array>;
  /** Every rank calls this, and each gets all the values, by rank. They must survive JSON. */
  exchange<T>(value: T): Promise<T[]>;
}

/** What a rank tells the others about itself. */
interface Card extends Allowance {
  readonly host: string;
  readonly choice: TransportChoice;
  readonly isRemote: boolean;
  readonly hasThreads: boolean;
  /** Ranks on one system share its CPUs. In one of its networks they can share memory too. */
  readonly system: string;
  readonly network: string;
  /** For those. */
  readonly address: SocketAddress;
}

export interface Layout {
  readonly hosts: readonly string[];
  readonly transports: readonly ('self' | TransportName)[];
  /** What really leads to each rank. In a replay the other fields are as they were recorded. */
  readonly links: readonly ('self' | TransportName)[];
  /** This rank's share of its host's CPUs, rounded down. */
  readonly cpus: number;
  /** How many ranks, the last ones, are remote or an embedder, and so have no threads. */
  readonly remote?: number;
}

export interface Connection {
  /** The main thread's. */
  readonly attachment: Attachment;
  readonly layout: Layout;
  close(): void;
}

type Engine = Omit<AddonEngine, 'id'>;

const LOOPBACK = '127.0.0.1';

export async function connect(rendezvous: Rendezvous, env = process.env): Promise<Connection> {
  const { rank, size, isRemote } = rendezvous;
  const choice = settle(transportChoice('INUK_TRANSPORT', env.INUK_TRANSPORT), rank);
  const secret = await rendezvous.secret();
  let engine: Engine | undefined;
  try {
    let attach: () => Attachment;
    [engine, attach] = await startEngine(rendezvous, secret, choice);
    const own = makeCard(engine, rendezvous, choice);
    const cards = await rendezvous.exchange(own);
    checkAgreement(cards);
    const routes = await findRoutes(engine, rendezvous, cards, env);
    const neighbours = cards.filter((card) => card.system === own.system && card.hasThreads);
    const cpus = own.hasThreads ? shareOf(own, neighbours) : 0;
    if (isRemote) engine.forwardAccesses();
    engine.start(routes, cpus);
    if (rendezvous.overlooksDeaths && size > 1) engine.watch((rank + 1) % size);
    const attachment = attach();
    const { stop } = engine;
    const links = routes.map(([first], other) => {
      if (other === rank) return 'self';
      if (choice === 'ws' || isRemote || cards[other].isRemote) return 'ws';
      return typeof first === 'string' ? 'shm' : 'tcp';
    });
    const remote = cards.filter((card) => !card.hasThreads).length;
    return {
      attachment,
      layout: { hosts: cards.map((card) => card.host), transports: links, links, cpus, remote },
      close() {
        attachment.transport.close();
        stop();
      },
    };
  } catch (error) {
    engine?.stop();
    throw fromAddon(error);
  }
}

let hasGivenNotice = false;

function settle(choice: TransportChoice, rank: number): TransportChoice {
  const why = whyNoAddon();
  if (why !== undefined || choice === 'ws') checkNotBundled();
  if (choice !== 'auto' || why === undefined) return choice;
  if (rank === 0 && !hasGivenNotice)
    writeSync(
      2,
      `inuk: without the native addon (${why}), ranks use WebSocket, which is slower.\n`,
    );
  hasGivenNotice = true;
  return 'ws';
}

/** The main thread can attach once the engine has started. */
async function startEngine(
  { rank, size, parent }: Rendezvous,
  secret: Uint8Array,
  choice: TransportChoice,
): Promise<[Engine, attach: () => Attachment]> {
  if (choice === 'ws') {
    const [engine, attachment] = await (
      await import('./hub/engine.js')
    ).startHub(rank, secret, parent);
    return [engine, () => attachment];
  }
  const singleCopy = process.env.INUK_SINGLE_COPY !== '0';
  const engine = addon(`the transport ${choice}`).createEngine(
    rank,
    size,
    secret,
    singleCopy,
    hostSilence(),
  );
  return [engine, () => attachToAddon(engine.id, 0)];
}

function checkAgreement(cards: readonly Card[]): void {
  const [one, other] = [true, false].map((isWs) =>
    cards.find(({ choice }) => (choice === 'ws') === isWs),
  );
  if (!one || !other) return;
  const text = `ranks on ${one.host} use WebSocket, and ranks on ${other.host} do not. Use the transport ws for all.`;
  throw failure('ERR_LAUNCH', text);
}

function networkNamespace(): string {
  try {
    return readlinkSync('/proc/self/ns/net');
  } catch {
    return '';
  }
}

function makeCard(
  engine: Engine,
  { rank, size, host, isRemote, isEmbedder }: Rendezvous,
  choice: TransportChoice,
): Card {
  let address: SocketAddress = `inuktitut-${PROCESS_ID}-${rank}-${Math.round(now() * 1e6)}`;
  if (size > 1 && (choice === 'tcp' || choice === 'ws'))
    address = [LOOPBACK, engine.listen([LOOPBACK, 0])];
  else if (size > 1) engine.listen(address);
  const boot = readOrEmpty('/proc/sys/kernel/random/boot_id') || hostname();
  return {
    host: host ?? hostname(),
    choice,
    isRemote: isRemote === true,
    hasThreads: !isRemote && !isEmbedder,
    system: boot,
    network: `${boot} ${networkNamespace()}`,
    address,
    cpus: system().allowedCpus(),
    quotas: cpuQuotas(),
  };
}

/** For each rank, the addresses to try. Only a job on several hosts listens beyond its own. */
async function findRoutes(
  engine: Engine,
  rendezvous: Rendezvous,
  cards: readonly Card[],
  env: NodeJS.ProcessEnv,
): Promise<SocketAddress[][]> {
  const { network, host, choice } = cards[rendezvous.rank];
  const stranger = cards.find((card) => card.network !== network);
  if (!stranger) return cards.map(({ address }) => [address]);
  if (choice === 'shm') {
    const text = `shared memory does not reach from ${host} to ${stranger.host}. Use the transport auto.`;
    throw failure('ERR_LAUNCH', text);
  }
  const [wanted, alias] = [env.INUK_INTERFACE || undefined, publicAddress(env)];
  const addresses = ownAddresses(wanted);
  const everywhere = addresses.some((cidr) => net().isIPv6(addressIn(cidr))) ? '::' : '0.0.0.0';
  const common = wanted ? undefined : engine.listen([everywhere, 0], alias);
  const ports = addresses.map((cidr) => common ?? engine.listen([addressIn(cidr), 0], alias));
  const all = await rendezvous.exchange({ addresses: alias ? [alias] : addresses, ports });
  return all.map((theirs, rank) => {
    if (cards[rank].network === network) return [cards[rank].address];
    const plain = theirs.addresses.map(addressIn);
    return candidates(theirs.addresses, addresses).map(
      (address) => [address, theirs.ports[plain.indexOf(address)]] as const,
    );
  });
}
