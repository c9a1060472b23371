// Starts the jobs of a run of benchmarks.
import { PassThrough } from 'node:stream';
import { ownFile } from '../base/places.js';
import { readLines } from '../launch/control.js';
import { launch } from '../launch/launch.js';
import type { LaunchOptions } from '../launch/plan.js';
import type { JobName } from './names.js';
import type { BenchUpdate } from './suite.js';

export async function runJob(
  names: readonly JobName[],
  effort: number,
  options: LaunchOptions,
  onUpdate: (update: BenchUpdate) => void,
): Promise<void> {
  if (names.length === 0) return;
  const stdout = new PassThrough();
  readLines(stdout, (update) => onUpdate(update as BenchUpdate));
  await launch(ownFile('bench/job.js'), {
    ...options,
    stdout,
    args: [String(effort), ...names],
  });
  await new Promise((resolve) => stdout.end().on('end', resolve));
}
