// Runs a program under one schedule after another, until one makes it fail.
import { existsSync, rmSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { Writable } from 'node:stream';
import { checkWhole, invalid } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import { draftFor, keepDraft } from '../replay/recording.js';
import { fingerprint, summarize } from '../replay/summary.js';
import { errorOf, JOB_OPTIONS, supervise } from './launch.js';
import { type LaunchOptions, makePlan, type PlanOptions } from './plan.js';
import type { RemoteOptions } from './gateway/options.js';
import type { Cause } from './supervisor.js';

export interface ExploreOptions extends Omit<
  LaunchOptions,
  keyof RemoteOptions | 'record' | 'trace' | 'stdout' | 'stderr'
> {
  /** How many runs at most. Default: 200. */
  runs?: number;
  /** The same seed gives the same delays and priorities. Default: a random one. */
  seed?: number;
  /** Where the recording of a run that fails is left. Default: 'inuk-failure'. */
  out?: string;
  /** Milliseconds after which a run counts as failed. */
  timeout?: number;
  /** Called after each run that passes. */
  onRun?: (soFar: Exploration) => void;
}

export interface Exploration {
  readonly runs: number;
  /** How many of them differed in the order of their messages, tasks or locks. */
  readonly schedules: number;
  readonly seed: number;
}

/** @internal */
export interface Finding extends Exploration {
  readonly failure?: {
    readonly cause: Cause;
    readonly output: string;
    /** There is none of a program that fails before it comes to `run`. */
    readonly kept?: { readonly recording: string; readonly command: string };
  };
}

/** @internal */
export const DEFAULT_RUNS = 200;
const MAX_OUTPUT = 20_000;
const EXPLORE = new OptionNames<ExploreOptions>('explore', {
  ...JOB_OPTIONS,
  runs: 0,
  seed: 0,
  out: 0,
  timeout: 0,
  onRun: 0,
});

function replayCommand(directory: string): string {
  const near = relative('', directory);
  const path = near.startsWith('..') || near.startsWith('-') ? directory : near;
  const inuk = existsSync('node_modules/.bin/inuk') ? 'npx inuk' : 'inuk';
  return `${inuk} replay ${/^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`}`;
}

/** @internal */
export async function search(
  module: string | URL,
  options: PlanOptions & Omit<ExploreOptions, 'ranks'>,
): Promise<Finding> {
  const { out = 'inuk-failure', timeout, onRun, signal } = options;
  const most = checkWhole('runs', options.runs ?? DEFAULT_RUNS, 1);
  const seed = checkWhole('seed', options.seed ?? Math.floor(Math.random() * 1e6), 0, 2 ** 31 - 1);
  if (timeout !== undefined) checkWhole('timeout', timeout, 1, 2 ** 31 - 1);
  if (typeof out !== 'string' || out === '') throw invalid('out', 'the path of a directory', out);
  const recording = resolve(options.cwd ?? '', out);
  const record = draftFor(recording);
  const seen = new Set<string>();
  let events = 0;
  try {
    for (let run = 1; run <= most; run++) {
      let output = '';
      const sink = new Writable({
        write(chunk: Buffer, _, done) {
          output = `${output}${chunk}`.slice(-MAX_OUTPUT);
          done();
        },
      });
      const plan = makePlan(module, {
        ...options,
        record,
        stdout: sink,
        stderr: sink,
        explore: { seed, run, events },
      });
      const { cause, hasBegun } = await supervise(plan, signal, { timeout, wantsResults: false });
      // A syntax error needs no replay, and must not take the place of the race that is being mended.
      if (cause?.kind === 'failed' && run === 1 && !hasBegun)
        return { runs: run, schedules: 1, seed, failure: { cause, output } };
      if (cause) {
        keepDraft(record, recording);
        const failure = { cause, output, kept: { recording, command: replayCommand(recording) } };
        return { runs: run, schedules: seen.size + 1, seed, failure };
      }
      seen.add(fingerprint(record, plan.ranks));
      if (run === 1) events = Math.max(...plan.started.map((rank) => summarize(record, rank).time));
      onRun?.({ runs: run, schedules: seen.size, seed });
    }
    return { runs: most, schedules: seen.size, seed };
  } finally {
    rmSync(record, { recursive: true, force: true });
  }
}

export async function explore(module: string | URL, options: ExploreOptions): Promise<Exploration> {
  if (options?.ranks === undefined) throw invalid('the option `ranks`', 'given', undefined);
  EXPLORE.check(options);
  const { failure, ...exploration } = await search(module, EXPLORE.pick(options));
  if (!failure) return exploration;
  const { cause, output, kept } = failure;
  const { runs: run, seed } = exploration;
  if (!kept) throw Object.assign(errorOf(cause), { run, seed, output });
  const { recording, command } = kept;
  const text = `${cause.text}\nThis was run ${run} of seed ${seed}. To see it again: ${command}`;
  throw Object.assign(errorOf({ ...cause, text }), { run, seed, recording, output });
}
