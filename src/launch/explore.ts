// Runs a program under one schedule after another, until one makes it fail.
import { existsSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { checkWhole, codeOf, invalid, messageOf } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import { now } from '../core/clock.js';
import { addon } from '../engine/addon.js';
import { keepDraft } from '../replay/recording.js';
import { fingerprint, summarize } from '../replay/summary.js';
import { Capture, ExploredRun } from './explored-run.js';
import { errorOf, JOB_OPTIONS, supervise } from './launch.js';
import { type LaunchOptions, placeRanks, type PlanOptions } from './plan.js';
import { headline } from './replay-monitor.js';
import { planReplay } from './replay.js';
import type { RemoteOptions } from './gateway/options.js';
import type { Cause } from './cause.js';

/** The options of {@linkcode explore}. */
export interface ExploreOptions extends Omit<
  LaunchOptions,
  keyof RemoteOptions | 'grace' | 'stage' | 'record' | 'trace' | 'stdout' | 'stderr'
> {
  /** How many runs at most. Default: 200. */
  runs?: number;
  /** Determines the delays and priorities of the runs. Default: a random seed. */
  seed?: number;
  /** Where the recording of a run that fails is left. Default: 'inuk-failure'. */
  out?: string;
  /**
   * Milliseconds after which a run counts as failed. Default: 60 s for the first run, and then ten
   * times its length, but at least 20 s.
   */
  timeout?: number;
  /** The longest that anything is held back, in milliseconds. Default: 60 s, or 1 s on several hosts. */
  maxDelay?: number;
  /** Called after each run that passes. */
  onRun?: (soFar: Exploration) => void;
}

/** What an exploration has tried. */
export interface Exploration {
  /** How many runs were made. */
  readonly runs: number;
  /** How many runs differed in the order of their messages, tasks or locks. */
  readonly schedules: number;
  /** The seed, which gives the same delays and priorities again. */
  readonly seed: number;
  /** How many runs ended with an uncaught timeout that a long injected delay explains. */
  readonly timedOut: number;
}

/** @internal */
export interface Finding extends Exploration {
  readonly failure?: {
    readonly cause: Cause;
    readonly output: string;
    /** The longest that this run held anything back, in milliseconds. */
    readonly longestHold: number;
    /**
     * The recording of the failed run. There is none if the program failed before it called `run`.
     */
    readonly kept?: {
      readonly recording: string;
      readonly command: string;
      /** How its replay ended, unless that was the same failure. */
      readonly otherwise: string | undefined;
    };
  };
}

/** @internal */
export const DEFAULT_RUNS = 200;
/**
 * Later runs are started ahead of time, but only for small jobs, since each waiting rank takes
 * about 50 MB.
 */
const [RUNS_STARTED_AHEAD, MAX_RANKS_STARTED_AHEAD] = [2, 16];
const PRELOAD_FLAG = /(^|\s)(-r|--require|--import|--inspect|--(experimental-)?loader)\b/;
const [FIRST_TIMEOUT_MS, MIN_TIMEOUT_MS, TIMEOUT_FACTOR] = [60_000, 20_000, 10];
/** The default `maxDelay` on one host, and on several, where a delay takes real time. */
const [MAX_DELAY_MS, MAX_REAL_DELAY_MS] = [60_000, 1000];
/** A busy machine has delays of this length, so a program must bear them. @internal */
export const ORDINARY_DELAY_MS = 160;
const TIMEOUT_ERROR = /ERR_TIMEOUT|TimeoutError|UND_ERR_\w+_TIMEOUT/;
const EXPLORE = new OptionNames<ExploreOptions>('explore', {
  ...JOB_OPTIONS,
  runs: 0,
  seed: 0,
  out: 0,
  timeout: 0,
  maxDelay: 0,
  onRun: 0,
});

function replayCommand(directory: string): string {
  const near = relative('', directory);
  const path = near.startsWith('..') || near.startsWith('-') ? directory : near;
  const inuk = existsSync('node_modules/.bin/inuk') ? 'npx inuk' : 'inuk';
  return `${inuk} replay ${/^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`}`;
}

type SearchOptions = PlanOptions & Omit<ExploreOptions, 'ranks'>;

/**
 * Replays a failed run. Returns undefined if it fails in the same way, and otherwise says how it
 * ended.
 */
async function replayOnce(
  recording: string,
  cause: Cause,
  options: SearchOptions,
  timeout: number,
): Promise<string | undefined> {
  const sink = new Capture();
  try {
    const plan = await planReplay(recording, { stdout: sink, stderr: sink, env: options.env });
    const { cause: again } = await supervise(plan, options.signal, {
      timeout: 3 * timeout + MIN_TIMEOUT_MS,
      wantsResults: false,
    });
    if (!again) return 'it succeeded.';
    return again.exitCode === cause.exitCode && headline(again) === headline(cause)
      ? undefined
      : again.text;
  } catch (error) {
    if (codeOf(error) !== 'ERR_RECORDING') throw error;
    return messageOf(error);
  }
}

function isExcusedTimeout({ kind, text }: Cause, longestHold: number): boolean {
  return (
    kind === 'failed' &&
    longestHold > ORDINARY_DELAY_MS &&
    TIMEOUT_ERROR.test(text) &&
    !text.includes('ERR_ASSERTION')
  );
}

/** @internal */
export async function search(module: string | URL, options: SearchOptions): Promise<Finding> {
  const { out = 'inuk-failure', onRun } = options;
  const maxRuns = checkWhole('runs', options.runs ?? DEFAULT_RUNS, 1);
  const seed = checkWhole('seed', options.seed ?? Math.floor(Math.random() * 1e6), 0, 2 ** 31 - 1);
  let timeout = checkWhole('timeout', options.timeout ?? FIRST_TIMEOUT_MS, 1, 2 ** 31 - 1);
  const { ranks, spread } = placeRanks(options);
  const isOnOneHost = spread?.hosts.every((_, rank) => spread.isHere(rank)) ?? true;
  const maxDelay = checkWhole(
    'maxDelay',
    options.maxDelay ?? (isOnOneHost ? MAX_DELAY_MS : MAX_REAL_DELAY_MS),
    1,
    3_600_000,
  );
  if (typeof out !== 'string' || out === '') throw invalid('out', 'the path of a directory', out);
  addon('exploring');
  const recording = resolve(options.cwd ?? '', out);
  // No run is started ahead if modules are preloaded, since they would execute while the previous
  // run is still going.
  const hasPreloads = [
    ...(options.nodeArgs ?? []),
    options.env?.NODE_OPTIONS ?? process.env.NODE_OPTIONS,
  ].some((flags) => PRELOAD_FLAG.test(flags ?? ''));
  const ahead =
    isOnOneHost && !hasPreloads && ranks <= MAX_RANKS_STARTED_AHEAD ? RUNS_STARTED_AHEAD : 0;
  const seen = new Set<string>();
  const durations = new Set<number>();
  const started: ExploredRun[] = [];
  let [events, timedOut] = [0, 0];
  try {
    for (let run = 1; run <= maxRuns; run++) {
      // What the first run finds out goes into the settings of the others.
      while (started.length <= (run === 1 ? 0 : Math.min(ahead, maxRuns - run))) {
        const settings = {
          seed,
          run: run + started.length,
          events,
          maxDelay,
          durations: [...durations],
          isOnOneHost,
        };
        started.push(new ExploredRun(module, options, recording, settings, timeout));
      }
      const [current] = started;
      const start = now();
      const { cause, hasBegun } = await current.finish();
      // Ranks on other hosts do not report their delays, so the maximum is assumed.
      const longestHold = isOnOneHost || run === 1 ? current.longestHold : maxDelay;
      if (cause && isExcusedTimeout(cause, longestHold)) {
        timedOut++;
      } else if (cause) {
        const failure = { cause, output: current.output.text, longestHold };
        const found = { runs: run, schedules: seen.size + 1, seed, timedOut };
        // A failure before `run`, such as a syntax error, needs no replay, and must not overwrite
        // the recording of a race that is being fixed.
        if (cause.kind === 'failed' && run === 1 && !hasBegun) return { ...found, failure };
        keepDraft(current.draft, recording);
        const otherwise = await replayOnce(recording, cause, options, timeout);
        return {
          ...found,
          failure: {
            ...failure,
            kept: { recording, command: replayCommand(recording), otherwise },
          },
        };
      }
      seen.add(fingerprint(current.draft, ranks));
      for (const duration of current.board.knownDurations) durations.add(duration);
      if (run === 1) {
        events = Math.max(
          ...Array.from({ length: ranks }, (_, rank) => summarize(current.draft, rank).time),
        );
        timeout =
          options.timeout ?? Math.round(Math.max(MIN_TIMEOUT_MS, TIMEOUT_FACTOR * (now() - start)));
      }
      await started.shift()!.discard();
      onRun?.({ runs: run, schedules: seen.size, seed, timedOut });
    }
    return { runs: maxRuns, schedules: seen.size, seed, timedOut };
  } finally {
    await Promise.all(started.map((each) => each.discard()));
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
  const { recording, command, otherwise } = kept;
  const advice = otherwise
    ? `It is recorded, but ${command} ends otherwise: ${otherwise}`
    : `To see it again: ${command}`;
  const text = `${cause.text}\nThis was run ${run} of seed ${seed}. ${advice}`;
  throw Object.assign(errorOf({ ...cause, text }), { run, seed, recording, output });
}
