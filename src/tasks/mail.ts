// What workers say to each other, and what a worker needs of the thread that it runs on.
import { misuse } from './misuse.js';
import type { Effects, Parcel } from './shipping.js';
import type { StoreNote, Version } from './store.js';

/** Slot 0 is a rank's main thread. */
export type WorkerSlot = readonly [rank: number, seat: number];

/** `from` is a place in the list of worker slots. */
export type WorkerMessage =
  | readonly ['want', from: number, appetite: number, isIdle: boolean]
  | readonly ['tasks', from: number, parcels: Parcel[], wasWanted: boolean]
  | readonly ['ended', id: number, effects: Effects]
  | readonly ['stop'];

/** For messages that could not be sent. The encoder's own error names no task. */
export function blameTasks(error: unknown, letters: readonly WorkerMessage[]): unknown {
  const [, letter, parcel, argument] =
    /letters\[(\d+)]\[2]\[(\d+)]\.args\[(\d+)]/.exec(String(error))?.map(Number) ?? [];
  const refused = letters[letter];
  if (refused?.[0] !== 'tasks') return error;
  const text = `argument ${argument + 1} of "${refused[2][parcel].name}" cannot be sent to another worker.`;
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
