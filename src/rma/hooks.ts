// The hooks through which recording and replay observe windows.
import type { NumericArray } from '../wire/arrays.js';
import type { Accessor } from './accessor.js';
import type { WindowShape } from './shape.js';

export interface JournaledParts {
  /**
   * Performs the access that the accessor's fields describe. `into` is `data` if the access writes
   * a result there, and otherwise undefined.
   */
  perform(rank: number, data: NumericArray, into: NumericArray | undefined): void;
  /**
   * Orders this thread after the earlier uses of that rank's part, in a replay too, without
   * changing the part.
   */
  meet(rank: number): void;
  /** Called just before the window is freed. */
  close(): void;
}

export interface WindowHooks {
  /**
   * Returns the object through which this thread makes every access to a window that it has just
   * opened.
   */
  open(accessor: Accessor, shape: WindowShape): JournaledParts;
}

/** This thread's hooks, which are set only if it is recorded or replayed. */
export let windowHooks: WindowHooks | undefined = undefined;

export function setWindowHooks(hooks: WindowHooks): void {
  windowHooks = hooks;
}
