// What a new thread is told, and the layers that it builds from that.
import type { MessagePort } from 'node:worker_threads';
import { addon, type NativePool } from '../kernel/addon.js';
import { Pump } from '../kernel/pump.js';
import { installLocks, reviveLock } from '../locks/install.js';
import { createMessaging, type Messaging } from '../messaging/messaging.js';
import { newScheduler } from '../replay/current.js';
import type { Layout } from '../transport/bootstrap.js';
import { NativeTransport } from '../transport/native.js';
import { addressOf, KEEPER_THREAD, Kind, threadOf } from '../wire/frame.js';
import type { JournalSetup } from './roster.js';

/** The same for every thread of a rank. */
export interface RankSetup {
  readonly engine: number;
  readonly rank: number;
  readonly size: number;
  readonly layout: Layout;
  readonly places: number;
  readonly limit: number;
  /** The URL of the script that a pool thread starts with, and what that alone reads. */
  readonly script: string;
  readonly program: unknown;
  /** Shared. Nonzero for each rank that a thread has sent to since the main thread last looked. */
  readonly sentTo: Uint8Array;
  /** Shared. Nonzero for each rank that a thread has ever spawned on. */
  readonly spawnedOn: Uint8Array;
  readonly journal: JournalSetup | undefined;
}

export interface ThreadSetup extends RankSetup {
  readonly thread: number;
  /** Counts this rank's threads, living and dead. */
  readonly generation: number;
  /** For parcels. */
  readonly port: MessagePort;
}

export interface ThreadLayers {
  readonly messaging: Messaging;
  readonly pool: NativePool;
}

/** Gives a thread its locks and its view of the pool. */
export function equip(messaging: Messaging, engine: number): NativePool {
  const thread = threadOf(messaging.self);
  installLocks(messaging.pump, addon().parkingLot(engine, thread), thread, messaging.caller.idBase);
  messaging.revivers.set('lock', reviveLock);
  return addon().pool(engine, thread);
}

export const REQUESTS_PER_THREAD = 2 ** 36;
// Twice the largest request number is still a safe integer.
const GENERATIONS = 2 ** 16;

/** For any thread but the main one. `onFault` is told first of what fails the job. */
export function attach(setup: ThreadSetup, onFault: (error: unknown) => void): ThreadLayers {
  const { engine, rank, size, thread, generation, sentTo } = setup;
  const transport = new NativeTransport(engine, thread, thread !== KEEPER_THREAD);
  const pump = new Pump(transport, newScheduler(), (error) => {
    onFault(error);
    messaging.sender.sendThrown(addressOf(rank, 0), 0, error, Kind.Failure);
  });
  const idBase = (1 + (generation % (GENERATIONS - 1))) * REQUESTS_PER_THREAD;
  const messaging = createMessaging(pump, addressOf(rank, thread), size, idBase);
  messaging.sender.sentTo = sentTo;
  return { messaging, pool: equip(messaging, engine) };
}
