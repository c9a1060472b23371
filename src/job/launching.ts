// Starts other jobs from this process. The launcher is loaded only when it is first used.
import { MEMBERSHIP } from '../launch/control.js';
import type { Exploration, ExploreOptions } from '../launch/explore.js';
import type { LaunchOptions } from '../launch/plan.js';
import { external } from './external.js';
import { jobHooks } from './hooks.js';

/** To a recorded rank another job is outside, as any child is. */
function asInput<T>(start: () => Promise<T>, isLauncher = false): PromiseLike<T> {
  return jobHooks?.journal.settings.hasInputs && !isLauncher ? external(start) : start();
}

/**
 * `inuk run` as a function, for servers and test suites. Gives each rank's result of `main`.
 * When a rank fails, the error has its `rank`, the `exitCode`, and what it threw as `cause`.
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
 * `inuk explore` as a function, for test suites: runs a program under many legal schedules. At the
 * first run that fails it rejects as `launch` does, and the error also has the `run` and the `recording`.
 */
export async function explore(module: string | URL, options: ExploreOptions): Promise<Exploration> {
  return asInput(async () => (await import('../launch/explore.js')).explore(module, options));
}
