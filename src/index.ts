/// <reference lib="esnext.disposable" preserve="true" />
import { loadOwn } from './base/places.js';
import { jobHooks } from './job/hooks.js';
import { JOURNAL_VARIABLE } from './launch/control.js';
import type { Exploration, ExploreOptions } from './launch/explore.js';
import type { LaunchOptions } from './launch/plan.js';
import { installMapper } from './job/mapper.js';
import { groupMapper } from './pool/group-mapper.js';
import { joinForeignLauncher } from './launch/rank.js';

export * from './job/api.js';
export { run } from './job/run.js';
export { createPool } from './pool/pool.js';
export type { Pool, PoolOptions, PoolRunOptions } from './pool/types.js';

/**
 * `inuk run` as a function, for servers and test suites. Gives each rank's result of `main`.
 * When a rank fails, the error has its `rank`, the `exitCode`, and what it threw as `cause`.
 */
export async function launch<T = unknown>(
  module: string | URL,
  options: LaunchOptions,
): Promise<T[]> {
  return (await import('./launch/launch.js')).launch(module, options, jobHooks?.journal);
}

/**
 * `inuk explore` as a function, for test suites: runs a program under many legal schedules. At the
 * first run that fails it rejects as `launch` does, and the error also has the `run` and the `recording`.
 */
export async function explore(module: string | URL, options: ExploreOptions): Promise<Exploration> {
  return (await import('./launch/explore.js')).explore(module, options);
}

installMapper(groupMapper);
joinForeignLauncher();
// It must be in place before the program's first line.
if (process.env[JOURNAL_VARIABLE] || process.env.INUK_RECORD)
  (loadOwn('job/journaling.js') as typeof import('./job/journaling.js')).startJournal();
