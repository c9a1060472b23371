/** The counts of one execution or loop. */
export interface Statistics {
  /** How many workers there were. */
  readonly workers: number;
  /** How many tasks have run. */
  readonly tasks: number;
  /** Tasks that an idle worker has taken from another. */
  readonly steals: number;
  /** Values of shared objects that have gone from one rank to another. */
  readonly transfers: number;
  /** The most values that any rank has kept for other workers at once. */
  readonly held: number;
}

/** @internal Adds up the statistics of executions that have followed one another. */
export function total(runs: readonly Statistics[]): Statistics {
  return runs.reduce((sum, each) => ({
    workers: each.workers,
    tasks: sum.tasks + each.tasks,
    steals: sum.steals + each.steals,
    transfers: sum.transfers + each.transfers,
    held: Math.max(sum.held, each.held),
  }));
}
