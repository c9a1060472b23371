// Starts other jobs from this process. The launcher is loaded only when it is first used.
import type { Exploration, ExploreOptions } from '../launch/explore.js';
import type { LaunchOptions } from '../launch/plan.js';
import { jobHooks } from './hooks.js';

/**
 * `inuk run` as a function, for servers and test suites. Gives each rank's result of `main`.
 * When a rank fails, the error has its `rank`, the `exitCode`, and what it threw as `cause`.
 */
export async function launch<T = unknown>(
  module: string | URL,
  options: LaunchOptions,
): Promise<T[]> {
  return (await import('../launch/launch.js')).launch(module, options, jobHooks?.journal);
}

/**
 * `inuk explore` as a function, for test suites: runs a program under many legal schedules. At the
 * first run that fails it rejects as `launch` does, and the error also has the `run` and the `recording`.
 */
export async function explore(module: string | URL, options: ExploreOptions): Promise<Exploration> {
  return (await import('../launch/explore.js')).explore(module, options);
}
