// Starts other jobs from this process. The launcher is loaded only when it is first used.
import { MEMBERSHIP } from '../launch/control.js';
import type { Exploration, ExploreOptions } from '../launch/explore.js';
import type { LaunchOptions } from '../launch/plan.js';
import { external } from './external.js';
import { jobHooks } from './hooks.js';

/**
 * Runs `start`. A recorded rank logs the other job's result as external input, as for any child
 * process.
 */
function asInput<T>(start: () => Promise<T>, isLauncher = false): PromiseLike<T> {
  return jobHooks?.journal.settings.hasInputs && !isLauncher ? external(start) : start();
}

/**
 * Starts a job, as `inuk run` does, for servers and test suites. Resolves to each rank's result of
 * `main`.
 *
 * @throws
 * - `ERR_RANK_FAILED` if a rank throws, exits early or is killed. The error has the `rank`, the
 *   `exitCode`, and what was thrown as its `cause`.
 * - `ERR_JOB_ABORTED` if a rank calls `abort`, and `ERR_ABORTED` if the `signal` fires.
 * - `ERR_LAUNCH` if the program is missing or cannot be started.
 * @example
 * // node app.js
 * if (process.env.INUK_RANK) await run((world) => world.rank * 10);
 * else console.log(await launch(import.meta.url, { ranks: 3 }));
 * // prints: [ 0, 10, 20 ]
 */
export async function launch<T = unknown>(
  module: string | URL,
  options: LaunchOptions,
): Promise<T[]> {
  const journal = jobHooks?.journal;
  const isLauncher = journal?.job === 0 && !(MEMBERSHIP in globalThis);
  const start = async (): Promise<T[]> =>
    (await import('../launch/launch.js')).launch(module, options, isLauncher ? journal : undefined);
  return asInput(start, isLauncher);
}

/**
 * Runs a program under many legal schedules, as `inuk explore` does, for test suites. At the first
 * run that fails it rejects as {@linkcode launch} does, and the error also has the `run`, the `seed`,
 * the `recording` and the `output`.
 *
 * @example
 * // node app.js
 * if (process.env.INUK_RANK) await run((world) => world.barrier());
 * else console.log((await explore(import.meta.url, { ranks: 2, runs: 2 })).runs);
 * // prints: 2
 */
export async function explore(module: string | URL, options: ExploreOptions): Promise<Exploration> {
  return asInput(async () => (await import('../launch/explore.js')).explore(module, options));
}
