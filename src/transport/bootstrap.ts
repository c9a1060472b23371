// From "I am rank r of n" to a transport that reaches every rank.
import { hostname } from 'node:os';
import { invalid } from '../base/errors.js';
import { addon, fromAddon, type SocketAddress } from '../kernel/addon.js';
import { now } from '../kernel/clock.js';
import type { Transport } from '../kernel/transport.js';
import { type Allowance, cpuQuota, shareOf } from './cpus.js';
import { NativeTransport } from './native.js';

export type TransportName = 'shm' | 'tcp' | 'ws' | (string & {});

export const TRANSPORT_CHOICES = ['auto', 'shm', 'tcp'] as const;
export type TransportChoice = (typeof TRANSPORT_CHOICES)[number];

export function transportChoice(what: string, name: unknown): TransportChoice {
  const choice = TRANSPORT_CHOICES.find((each) => each === (name || 'auto'));
  if (choice) return choice;
  throw invalid(what, `one of ${TRANSPORT_CHOICES.join(', ')}`, name);
}

/** What a launcher gives a rank. */
export interface Rendezvous {
  readonly rank: number;
  readonly size: number;
  /** 16 bytes that only the ranks of this job know. */
  secret(): Promise<Uint8Array>;
  /** Every rank calls this, and each gets all the values, by rank. They must survive JSON. */
  exchange<T>(value: T): Promise<T[]>;
}

/** What a rank tells the others about itself. */
interface Card extends Allowance {
  readonly host: string;
  readonly address: SocketAddress;
}

export interface Layout {
  readonly hosts: readonly string[];
  readonly transports: readonly ('self' | TransportName)[];
  /** What really leads to each rank. In a replay the other fields are as they were recorded. */
  readonly links: readonly ('self' | TransportName)[];
  /** This rank's share of its host's CPUs, rounded down. */
  readonly cpus: number;
}

export interface Connection {
  /** By which other threads attach. */
  readonly engine: number;
  readonly transport: Transport;
  readonly layout: Layout;
  close(): void;
}

const LOOPBACK = '127.0.0.1';

export async function connect(
  rendezvous: Rendezvous,
  wanted = process.env.INUK_TRANSPORT,
): Promise<Connection> {
  const { rank, size } = rendezvous;
  const choice = transportChoice('INUK_TRANSPORT', wanted);
  const singleCopy = process.env.INUK_SINGLE_COPY !== '0';
  const secret = await rendezvous.secret();
  let engine;
  try {
    engine = addon().createEngine(rank, size, secret, singleCopy);
    let address: SocketAddress = `inuktitut-${process.pid}-${Math.round(now() * 1e6)}`;
    if (size > 1 && choice === 'tcp') address = [LOOPBACK, engine.listen([LOOPBACK, 0])];
    else if (size > 1) engine.listen(address);
    const own: Card = { host: hostname(), address, cpus: addon().allowedCpus(), quota: cpuQuota() };

    const cards = await rendezvous.exchange(own);
    const cpus = shareOf(
      own,
      cards.filter(({ host }) => host === own.host),
    );
    engine.start(
      cards.map((card) => card.address),
      cpus,
    );
    const transport = new NativeTransport(engine.id, 0);
    const { stop } = engine;
    const links = cards.map((card, other) => (other === rank ? 'self' : transportOf(card)));
    return {
      engine: engine.id,
      transport,
      layout: {
        hosts: cards.map((card) => card.host),
        transports: links,
        links,
        cpus,
      },
      close() {
        transport.close();
        stop();
      },
    };
  } catch (error) {
    engine?.stop();
    throw fromAddon(error);
  }
}

function transportOf(card: Card): TransportName {
  return typeof card.address === 'string' ? 'shm' : 'tcp';
}
