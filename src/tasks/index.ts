/**
 * Dataflow tasks and adaptive loops, by work stealing over all ranks and threads, after Athapascan-1.
 *
 * In the signature of `task`, `P` is the list of declared parameters, `Given<P>` the arguments that
 * a fork passes, and `Got<P>` the arguments that the body gets.
 *
 * @module inuktitut/tasks
 */
export { accumulate, many, modify, pass, read, value, write } from './access.js';
export type {
  Accumulator,
  Operator,
  Parameter,
  Passable,
  Readable,
  Shared,
  Writable,
} from './access.js';
export { shared } from './cell.js';
export { execute } from './execute.js';
export { findFirst, forEach, prefix, reduce, sort } from './loops.js';
export type { Loop, LoopOptions, Numbers, Outcome, Source, Step } from './loops.js';
export type { Statistics } from './statistics.js';
export { blockCyclic, cyclic, fixed, type Placement } from './placement.js';
export { Random } from './random.js';
export { type Task, task } from './task.js';
