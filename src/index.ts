/// <reference lib="esnext.disposable" preserve="true" />
import { createRequire } from 'node:module';
import { ownFile } from './base/places.js';
import { JOURNAL_VARIABLE } from './launch/control.js';
import type { LaunchOptions } from './launch/plan.js';
import { joinForeignLauncher } from './launch/rank.js';

export * from './api.js';
export { run } from './run.js';

/**
 * `inuk run` as a function, for servers and test suites. Gives each rank's result of `main`.
 * When a rank fails, the error has its `rank`, the `exitCode`, and what it threw as `cause`.
 */
export async function launch<T = unknown>(
  module: string | URL,
  options: LaunchOptions,
): Promise<T[]> {
  return (load('launch/launch.js') as typeof import('./launch/launch.js')).launch(module, options);
}

/** For what most ranks never need, and each would take milliseconds to load. */
function load(path: string): unknown {
  return createRequire(ownFile('index.js'))(`./${path}`);
}

joinForeignLauncher();
// It must be in place before the program's first line.
if (process.env[JOURNAL_VARIABLE] || process.env.INUK_RECORD)
  (load('journaling.js') as typeof import('./journaling.js')).startJournal();
