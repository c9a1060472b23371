// What workers say to each other, and what a worker needs of the thread that it runs on.
import { misuse } from './misuse.js';
import type { Effects, ShippedTask } from './shipping.js';
import type { StoreNote, Version } from './store.js';

/** Where a worker runs: a rank, and a slot on it. Slot 0 is the rank's main thread. */
export type WorkerSlot = readonly [rank: number, seat: number];

/**
 * A message between workers. 'want' is a steal request, and `from` is the sender's index in the
 * list of worker slots.
 */
export type WorkerMessage =
  | readonly ['want', from: number, stealSize: number, isIdle: boolean]
  | readonly ['tasks', from: number, shippedTasks: ShippedTask[], wasWanted: boolean]
  | readonly ['ended', id: number, effects: Effects]
  | readonly ['stop'];

/**
 * Rewords the error for messages that could not be sent, so that it names the task and the
 * argument.
 */
export function blameTasks(error: unknown, letters: readonly WorkerMessage[]): unknown {
  const [, message, shipped, argument] =
    /letters\[(\d+)]\[2]\[(\d+)]\.args\[(\d+)]/.exec(String(error))?.map(Number) ?? [];
  const refused = letters[message];
  if (refused?.[0] !== 'tasks') return error;
  const text = `argument ${argument + 1} of "${refused[2][shipped].name}" cannot be sent to another worker.`;
  return Object.assign(misuse(text), { cause: error });
}

export interface Mail {
  send(to: WorkerSlot, letters: WorkerMessage[]): void;
  /** Gives what has arrived. It never waits. */
  collect(): WorkerMessage[];
  /** Finishes when `collect` may give more, or a fetch has ended. */
  idle(): PromiseLike<unknown>;
  /** Lets the rest of the thread run. */
  pause(): PromiseLike<unknown>;
  tell(rank: number, note: StoreNote): void;
  /** `then` may be called at once, or within any call of the library. */
  fetch(version: Version, then: (value: unknown) => void): void;
}
