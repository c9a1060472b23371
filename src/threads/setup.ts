// What a new thread is told, and the layers that it builds from that.
import type { MessagePort } from 'node:worker_threads';
import { newScheduler } from '../core/hooks.js';
import type { NativePool } from '../engine/addon.js';
import { ProgressEngine } from '../core/progress.js';
import { installLocks, reviveLock } from '../locks/install.js';
import { createMessaging } from '../p2p/messaging.js';
import { attachWith } from '../engine/attach.js';
import type { Attachment, EngineHandle } from '../engine/attachment.js';
import type { Layout } from '../engine/bootstrap.js';
import { type MessagingWithPorts, withPorts } from '../ports/table.js';
import { addressOf, Kind, threadOf } from '../wire/frame.js';

/** The set-up that every thread of a rank shares. */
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
  /** From `ThreadHooks.poolStarting`, in a run that is recorded or replayed. */
  readonly journal: object | undefined;
}

export interface ThreadSetup extends RankSetup {
  readonly thread: number;
  readonly handle: EngineHandle;
  /** Counts this rank's threads, living and dead. */
  readonly generation: number;
  /** For the shared-buffer channel. */
  readonly port: MessagePort;
}

export interface ThreadLayers {
  readonly messaging: MessagingWithPorts;
  readonly attachment: Attachment;
  readonly pool: NativePool;
}

/** Sets up locks on this thread, so that they can be shared with its rank's other threads. */
export function setUpLocks(messaging: MessagingWithPorts, { lot }: Attachment): void {
  installLocks(messaging.progress, lot, threadOf(messaging.self), messaging.caller.idBase);
  messaging.revivers.set('lock', reviveLock);
}

export const REQUESTS_PER_THREAD = 2 ** 36;
// This bound keeps even twice the largest request number a safe integer.
const GENERATIONS = 2 ** 16;

/**
 * Builds the messaging layers of any thread but the main one. `onFault` is called first when the
 * job fails.
 */
export async function attach(
  setup: ThreadSetup,
  onFault: (error: unknown) => void,
): Promise<ThreadLayers> {
  const { handle, rank, size, thread, generation, sentTo } = setup;
  const idBase = (1 + (generation % (GENERATIONS - 1))) * REQUESTS_PER_THREAD;
  const attachment = await attachWith(handle, rank, thread, idBase);
  const progress = new ProgressEngine(attachment.transport, newScheduler(), (error) => {
    onFault(error);
    messaging.sender.sendThrown(addressOf(rank, 0), 0, error, Kind.Failure);
  });
  const messaging = withPorts(createMessaging(progress, addressOf(rank, thread), size, idBase));
  messaging.sender.sentTo = sentTo;
  return { messaging, attachment, pool: attachment.pool };
}
