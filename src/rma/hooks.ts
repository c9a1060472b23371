// The hooks through which recording and replay observe windows.
import type { NumericArray } from '../wire/arrays.js';
import type { Accessor } from './accessor.js';
import type { WindowShape } from './shape.js';

export interface JournaledParts {
  /** Performs the access that the accessor's fields describe. `into` is `data`, if that gets an answer. */
  perform(rank: number, data: NumericArray, into: NumericArray | undefined): void;
  /** A use that changes nothing. It comes after the part's earlier uses, in a replay too. */
  meet(rank: number): void;
  /** The window is about to be freed. */
  close(): void;
}

export interface WindowHooks {
  /** Gives what performs every access to a window that this thread has just opened. */
  open(accessor: Accessor, shape: WindowShape): JournaledParts;
}

/** This thread's, if it is recorded or replayed. */
export let windowHooks: WindowHooks | undefined = undefined;

export function setWindowHooks(hooks: WindowHooks): void {
  windowHooks = hooks;
}
