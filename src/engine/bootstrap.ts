// Connects a rank to its job: given a rank and a size, builds a transport that reaches every rank.
import { existsSync, readdirSync, readlinkSync, writeSync } from 'node:fs';
import { hostname } from 'node:os';
import { failure } from '../base/errors.js';
import { readOrEmpty } from '../base/files.js';
import { PROCESS_ID } from '../base/platform.js';
import { hostSilence } from '../base/limits.js';
import { unlogged } from '../base/loader.js';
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
import { attachToAddon } from './attach.js';
import type { Attachment } from './attachment.js';
import { type TransportChoice, transportChoice, type TransportName } from './choice.js';
import { type Allowance, cpuQuotas, shareOf } from './cpus.js';
import type { FabricJob } from './fabric/open.js';
import type { Rendezvous } from './rendezvous.js';
import { findRoutes, listenOnLoopback, type Place } from './routes.js';

/** What a rank tells the others about itself. */
interface RankInfo extends Allowance, Place {
  readonly choice: TransportChoice;
  readonly isRemote: boolean;
  readonly hasThreads: boolean;
  /** Identifies the running kernel. Ranks with the same value share CPUs. */
  readonly system: string;
  /** Whether `auto` should ask libfabric what this host has. */
  readonly mayHaveFabric: boolean;
}

export interface Layout {
  readonly hosts: readonly string[];
  readonly transports: readonly ('self' | TransportName)[];
  /**
   * The transport really used for each rank. In a replay the other fields are as they were
   * recorded.
   */
  readonly links: readonly ('self' | TransportName)[];
  /** This rank's share of its host's CPUs, rounded down. */
  readonly cpus: number;
  /** How many ranks, the last ones, are remote or an embedder, and so have no threads. */
  readonly remote?: number;
}

export interface Connection {
  /** The main thread's attachment. */
  readonly attachment: Attachment;
  readonly layout: Layout;
  close(): void;
}

type Engine = Omit<AddonEngine, 'id' | 'open'> & Partial<Pick<AddonEngine, 'open'>>;

/** Where Linux lists the devices of InfiniBand, RoCE, EFA and Omni-Path, and those of Slingshot. */
const FABRIC_DEVICES = ['/sys/class/infiniband', '/sys/class/cxi'];

export async function connect(rendezvous: Rendezvous, env = process.env): Promise<Connection> {
  const { rank, size, isRemote } = rendezvous;
  const choice = resolveChoice(transportChoice('INUK_TRANSPORT', env.INUK_TRANSPORT), rank);
  const secret = await rendezvous.secret();
  let engine: Engine | undefined;
  try {
    let attach: () => Attachment;
    [engine, attach] = await startEngine(rendezvous, secret, choice);
    const own = makeRankInfo(engine, rendezvous, choice);
    const infos = await rendezvous.exchange(own);
    checkAgreement(infos);
    const neighbours = infos.filter((info) => info.system === own.system && info.hasThreads);
    const cpus = own.hasThreads ? shareOf(own, neighbours) : 0;
    const job = { rendezvous, secret, places: infos, env, spins: cpus > 0 };
    const { routes, transports } = await chooseRoutes(engine, job);
    if (isRemote) engine.forwardAccesses();
    engine.start(routes, cpus, transports);
    if (rendezvous.overlooksDeaths && size > 1) engine.watch((rank + 1) % size);
    const attachment = attach();
    const { stop } = engine;
    const links = transports.map((transport, other) => {
      if (other === rank) return 'self';
      return isRemote || infos[other].isRemote ? 'ws' : transport;
    });
    const remote = infos.filter((info) => !info.hasThreads).length;
    return {
      attachment,
      layout: { hosts: infos.map((info) => info.host), transports: links, links, cpus, remote },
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

function resolveChoice(choice: TransportChoice, rank: number): TransportChoice {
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

/** Creates the engine. Call the returned `attach` only after `Engine.start`. */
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

/**
 * Checks that the ranks' transports are compatible. auto, shm and tcp may be mixed between hosts;
 * any other choice must be the same on all ranks.
 */
function checkAgreement(infos: readonly RankInfo[]): void {
  const one = infos.find(({ choice }) => !['auto', 'shm', 'tcp'].includes(choice));
  const other = infos.find(({ choice }) => choice !== one?.choice);
  if (!one || !other) return;
  const name = one.choice === 'ws' ? 'WebSocket' : one.choice;
  const text = `ranks on ${one.host} use ${name}, and ranks on ${other.host} do not. Use the transport ${one.choice} for all.`;
  throw failure('ERR_LAUNCH', text);
}

function mayHaveFabric(): boolean {
  return unlogged(
    () =>
      Boolean(process.env.FI_PROVIDER || process.env.INUK_LIBFABRIC) ||
      FABRIC_DEVICES.some((folder) => existsSync(folder) && readdirSync(folder).length > 0),
  );
}

function networkNamespace(): string {
  try {
    return readlinkSync('/proc/self/ns/net');
  } catch {
    return '';
  }
}

function makeRankInfo(
  engine: Engine,
  { rank, size, host, isRemote, isEmbedder }: Rendezvous,
  choice: TransportChoice,
): RankInfo {
  let address: SocketAddress = `inuktitut-${PROCESS_ID}-${rank}-${Math.round(now() * 1e6)}`;
  // A rank that uses libfabric listens later, once all have agreed on a provider.
  if (size > 1 && choice !== 'ofi') {
    if (choice === 'auto' || choice === 'shm') engine.listen(address);
    else address = listenOnLoopback(engine, choice);
  }
  const boot = readOrEmpty('/proc/sys/kernel/random/boot_id') || hostname();
  return {
    host: host ?? hostname(),
    choice,
    isRemote: isRemote === true,
    hasThreads: !isRemote && !isEmbedder,
    system: boot,
    network: `${boot} ${networkNamespace()}`,
    address,
    mayHaveFabric: size > 1 && choice === 'auto' && mayHaveFabric(),
    cpus: system().allowedCpus(),
    quotas: cpuQuotas(),
  };
}

/** For each rank, the addresses to try and the transport that leads there. */
async function chooseRoutes(
  engine: Engine,
  job: Omit<FabricJob, 'places'> & { readonly places: readonly RankInfo[] },
): Promise<{ routes: SocketAddress[][]; transports: TransportName[] }> {
  const { rendezvous, places: infos, env } = job;
  const { network, host, choice } = infos[rendezvous.rank];
  const elsewhere = infos.find((info) => info.network !== network);
  if (elsewhere && choice === 'shm') {
    const text = `shared memory does not reach from ${host} to ${elsewhere.host}. Use the transport auto.`;
    throw failure('ERR_LAUNCH', text);
  }
  let places: readonly Place[] = infos;
  let between: TransportName = choice === 'auto' ? 'tcp' : choice;
  const mayUseFabric =
    elsewhere &&
    infos.every((info) => info.choice === 'auto') &&
    infos.some((info) => info.mayHaveFabric);
  if (mayUseFabric || (choice === 'ofi' && infos.length > 1)) {
    const fabric = await import('./fabric/open.js');
    if (choice === 'ofi') places = await fabric.openForAll(engine as AddonEngine, job);
    else if (await fabric.openIfAllHaveHardware(engine as AddonEngine, job)) between = 'ofi';
  }
  const routes = await findRoutes(engine, between, rendezvous, places, env);
  return {
    routes,
    transports: routes.map(([first]) => (typeof first === 'string' ? 'shm' : between)),
  };
}
