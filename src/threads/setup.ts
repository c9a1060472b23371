// What a new thread is told, and the layers that it builds from that.
import type { MessagePort } from 'node:worker_threads';
import type { NativePool } from '../kernel/addon.js';
import { Pump } from '../kernel/pump.js';
import { installLocks, reviveLock } from '../locks/install.js';
import { createMessaging, type Messaging } from '../messaging/messaging.js';
import { newScheduler } from '../replay/current.js';
import { type Attachment, attachWith, type Pass } from '../transport/attachment.js';
import type { Layout } from '../transport/bootstrap.js';
import { addressOf, Kind, threadOf } from '../wire/frame.js';
import type { JournalSetup } from './roster.js';

/** The same for every thread of a rank. */
export interface RankSetup {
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
  /** Shared. Nonzero for each pool thread that has loaded the program. */
  readonly alive: Uint8Array;
  /** Shared. Nonzero for each rank that a thread has ever spawned on. */
  readonly spawnedOn: Uint8Array;
  readonly journal: JournalSetup | undefined;
}

export interface ThreadSetup extends RankSetup {
  readonly thread: number;
  readonly pass: Pass;
  /** Counts this rank's threads, living and dead. */
  readonly generation: number;
  /** For parcels. */
  readonly port: MessagePort;
}

export interface ThreadLayers {
  readonly messaging: Messaging;
  readonly attachment: Attachment;
  readonly pool: NativePool;
}

/** Gives a thread its locks. */
export function equip(messaging: Messaging, { lot }: Attachment): void {
  installLocks(messaging.pump, lot, threadOf(messaging.self), messaging.caller.idBase);
  messaging.revivers.set('lock', reviveLock);
}

export const REQUESTS_PER_THREAD = 2 ** 36;
// Twice the largest request number is still a safe integer.
const GENERATIONS = 2 ** 16;

/** For any thread but the main one. `onFault` is told first of what fails the job. */
export async function attach(
  setup: ThreadSetup,
  onFault: (error: unknown) => void,
): Promise<ThreadLayers> {
  const { pass, rank, size, thread, generation, sentTo } = setup;
  const idBase = (1 + (generation % (GENERATIONS - 1))) * REQUESTS_PER_THREAD;
  const attachment = await attachWith(pass, rank, thread, idBase);
  const pump = new Pump(attachment.transport, newScheduler(), (error) => {
    onFault(error);
    messaging.sender.sendThrown(addressOf(rank, 0), 0, error, Kind.Failure);
  });
  const messaging = createMessaging(pump, addressOf(rank, thread), size, idBase);
  messaging.sender.sentTo = sentTo;
  equip(messaging, attachment);
  return { messaging, attachment, pool: attachment.pool };
}
