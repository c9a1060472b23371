// Where a task should run. Such a task is not stolen, but what it forks may be.
import { whole } from './misuse.js';

/**
 * Picks the worker that runs a task. It is given the rank of each worker, and returns an index into
 * that list.
 */
export type Placement = (ranks: readonly number[]) => number;

/** Places a task on that rank, modulo the number of ranks. */
export function fixed(rank: number): Placement {
  whole('the rank of a placement', rank, 0);
  return (ranks) => ranks.indexOf(rank % (ranks.at(-1)! + 1));
}

/** Deals indices out to the workers in turn, `block` at a time. */
export function blockCyclic(index: number, block: number): Placement {
  const turn = Math.floor(whole('the index of a placement', index, 0) / whole('a block', block, 1));
  return (ranks) => turn % ranks.length;
}

/** Deals indices out to the workers in turn, one at a time. */
export function cyclic(index: number): Placement {
  return blockCyclic(index, 1);
}
