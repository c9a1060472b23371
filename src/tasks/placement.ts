// Where a task should run. Such a task is not stolen, but what it forks may be.
import { misuse } from './cell.js';

/** Picks a worker, given the rank of each. */
export type Placement = (ranks: readonly number[]) => number;

function whole(what: string, count: number, least: number): number {
  if (Number.isSafeInteger(count) && count >= least) return count;
  throw misuse(`${what} must be a whole number from ${least} up, not ${String(count)}.`);
}

/** On that rank, counted round the job's. */
export function fixed(rank: number): Placement {
  whole('the rank of a placement', rank, 0);
  return (ranks) => ranks.indexOf(rank % (ranks.at(-1)! + 1));
}

/** Deals indices out to the workers in turn, `block` at a time. */
export function blockCyclic(index: number, block: number): Placement {
  const turn = Math.floor(whole('the index of a placement', index, 0) / whole('a block', block, 1));
  return (ranks) => turn % ranks.length;
}

export function cyclic(index: number): Placement {
  return blockCyclic(index, 1);
}
