// The directory of a recording. docs/recording-format.md describes it.
import * as fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { codeOf, failure, messageOf } from '../base/errors.js';
import { RECORDED_LIMITS } from '../base/limits.js';
import { outcomeOf } from '../base/outcome.js';
import { createLog, OWNER_ONLY, sealLog } from './log/files.js';
import { RankOutput } from './output.js';

const {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} = fs;

export const FORMAT = 2;
export const KIND = 'inuktitut recording';
export const MANIFEST = 'recording.json';
export const ENDING = 'ending.json';
/** The subfolder that holds the previous recording until the program of the new one has started. */
const EARLIER = 'earlier';
const OUTPUT = /^output-\d+\.json$/;
const RANK = /^rank-(\d+)$/;
const LOG = /^(main|thread-(\d+)-(\d+)-(\d+))\.(log|data|lookups)(\.tail)?$/;

/** How to start the program again. */
export interface RecordedCommand {
  readonly ranks: number;
  readonly cwd: string;
  readonly program: string;
  /** The program of each rank that does not run `program`. */
  readonly programs?: Readonly<Record<string, string>>;
  readonly args: readonly string[];
  readonly nodeArgs: readonly string[];
  /** The library's own environment variables, and those that Node reads before any program can. */
  readonly env: Readonly<Record<string, string>>;
  /** Whether recording began before any module of the program, or as the library was imported. */
  readonly preloaded: boolean;
  readonly hasData: boolean;
  /** Whether the results of I/O are kept. Format 1 has none. */
  readonly hasInputs?: boolean;
  /** How many ranks were remote. They are the last ones, and a replay does not run them. */
  readonly remote?: number;
}

export interface Manifest extends RecordedCommand {
  readonly format: number;
  readonly node: string;
  readonly date: string;
  /** The working directory of each rank that ran in a staged copy of the project. */
  readonly stagedCwds?: Readonly<Record<string, string>>;
}

/** How the run ended, as its launcher saw it. Without a cause it succeeded. */
export interface RunEnding {
  readonly cause?: {
    readonly kind: 'failed' | 'deadlock' | 'aborted' | 'stopped' | 'unstarted';
    readonly text: string;
    readonly exitCode: number;
    readonly rank?: number;
  };
  readonly milliseconds: number;
  /** The files of each rank. */
  readonly files: readonly (readonly string[])[];
}

/** One thread, from its start to its end. A rank's main thread has generation 0, in every job. */
export interface Life {
  readonly rank: number;
  readonly thread: number;
  /**
   * `job` counts the calls of `run`, and `generation` the threads that one such call has started.
   */
  readonly job: number;
  readonly generation: number;
}

/** The variables that decide how dates and numbers are printed. */
export const LOCALE_VARIABLES = ['TZ', 'LANG', 'LC_ALL', 'LC_MESSAGES'];

export function settingsIn(env: NodeJS.ProcessEnv, hasInputs: boolean): RecordedCommand['env'] {
  const names = ['INUK_TRANSPORT', ...RECORDED_LIMITS, ...(hasInputs ? LOCALE_VARIABLES : [])];
  return Object.fromEntries(names.flatMap((name) => (env[name] ? [[name, env[name]]] : [])));
}

export type LogFileKind = 'log' | 'data' | 'lookups';

export function mainLife(rank: number): Life {
  return { rank, thread: 0, job: 0, generation: 0 };
}

export function logPath(directory: string, life: Life, kind: LogFileKind = 'log'): string {
  const { rank, thread, job, generation } = life;
  const name = thread === 0 ? 'main' : `thread-${job}-${generation}-${thread}`;
  return join(directory, `rank-${rank}`, `${name}.${kind}`);
}

function list(directory: string): string[] {
  return existsSync(directory) ? readdirSync(directory).toSorted() : [];
}

/** The names of a rank's logs, data and tails. */
export function filesOf(directory: string, rank: number): string[] {
  return list(join(directory, `rank-${rank}`)).filter((name) => LOG.test(name));
}

/** Lists the recorded threads of a rank, in the order in which they started. */
export function livesOf(directory: string, rank: number): Life[] {
  const lives = new Map<string, Life>();
  for (const name of filesOf(directory, rank)) {
    const [, stem, job = 0, generation = 0, thread = 0] = LOG.exec(name)!;
    lives.set(stem, { rank, thread: +thread, job: +job, generation: +generation });
  }
  return [...lives.values()].toSorted((a, b) => a.job - b.job || a.generation - b.generation);
}

/** The lives of the threads of one job's pool. */
export function poolLives(
  { settings, job }: { settings: { directory: string }; job: number },
  rank: number,
): Life[] {
  return livesOf(settings.directory, rank).filter((life) => life.thread > 0 && life.job === job);
}

function isOurs(directory: string, name: string): boolean {
  const path = join(directory, name);
  try {
    const hasManifest = existsSync(join(directory, MANIFEST));
    if (RANK.test(name)) return hasManifest && readdirSync(path).every((file) => LOG.test(file));
    // Another rank may be in the middle of writing it.
    if (name === MANIFEST) return new RegExp(`^$|"${KIND}"`).test(readFileSync(path, 'utf8'));
    return hasManifest && (name === ENDING || name === EARLIER || OUTPUT.test(name));
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ENOENT';
  }
}

function orExplain<T>(directory: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (codeOf(error) === 'ERR_RECORDING') throw error;
    throw failure('ERR_RECORDING', `cannot record to ${directory}: ${messageOf(error)}.`);
  }
}

/** Throws unless the directory is missing, empty or a recording. */
function checkFree(directory: string): void {
  const foreignFile = list(directory).find((name) => !isOurs(directory, name));
  if (foreignFile !== undefined) {
    throw failure(
      'ERR_RECORDING',
      `${directory} holds ${foreignFile}, which is no part of a recording, so it is left as it is. ` +
        'Name a new or empty directory.',
    );
  }
}

function claim(directory: string): void {
  checkFree(directory);
  mkdirSync(directory, { recursive: true });
  // A recording may hold secrets. If the directory is another user's, this fails, and the modes of
  // the files protect them.
  outcomeOf(() => chmodSync(directory, OWNER_ONLY.folder));
  // The manifest is created first, so that the other ranks recognize the directory as a recording.
  writeFileSync(join(directory, MANIFEST), '', { flag: 'a', mode: OWNER_ONLY.file });
}

/**
 * Writes the manifest and removes any earlier recording, except the directories of the first
 * `spared` ranks.
 */
export function beginRecording(directory: string, command: RecordedCommand, spared = 0): void {
  orExplain(directory, () => {
    claim(directory);
    for (const name of list(directory)) {
      const isSpared =
        name === MANIFEST ||
        (name === EARLIER && spared === 0) ||
        Number(RANK.exec(name)?.[1]) < spared;
      if (!isSpared) rmSync(join(directory, name), { recursive: true });
    }
    const { cwd, program, programs } = command;
    const manifest = {
      kind: KIND,
      format: FORMAT,
      node: process.version,
      date: new Date().toISOString(),
      ...command,
      // These paths are relative, so that a project can be moved together with its recording.
      program: relative(cwd, program),
      programs:
        programs &&
        Object.fromEntries(
          Object.entries(programs).map(([rank, path]) => [rank, relative(cwd, path)]),
        ),
      cwdFromHere: relative(directory, cwd),
    };
    writeFileSync(join(directory, MANIFEST), `${JSON.stringify(manifest, undefined, 2)}\n`);
  });
}

export function noteStagedCwds(directory: string, stagedCwds: Manifest['stagedCwds']): void {
  const path = join(directory, MANIFEST);
  const manifest = { ...JSON.parse(readFileSync(path, 'utf8')), stagedCwds };
  writeFileSync(path, `${JSON.stringify(manifest, undefined, 2)}\n`);
}

/**
 * Moves an existing recording into a subfolder. A launcher calls this before `beginRecording`, and
 * later `dropEarlier` or `restoreEarlier`.
 */
export function setAside(directory: string): void {
  orExplain(directory, () => {
    checkFree(directory);
    const names = list(directory);
    // A killed launcher may have left that subfolder, which then holds the last whole recording.
    if (!names.some((name) => RANK.test(name)) || names.includes(EARLIER)) return;
    mkdirSync(join(directory, EARLIER), OWNER_ONLY.folder);
    for (const name of names) renameSync(join(directory, name), join(directory, EARLIER, name));
    writeFileSync(join(directory, MANIFEST), '', { mode: OWNER_ONLY.file });
  });
}

export function dropEarlier(directory: string): void {
  rmSync(join(directory, EARLIER), { recursive: true, force: true });
}

/** Puts the earlier recording back, and tells whether there was one. */
export function restoreEarlier(directory: string): boolean {
  const earlier = join(directory, EARLIER);
  if (!existsSync(earlier)) return false;
  for (const name of list(directory))
    if (name !== EARLIER) rmSync(join(directory, name), { recursive: true });
  for (const name of list(earlier)) renameSync(join(earlier, name), join(directory, name));
  dropEarlier(directory);
  return true;
}

/**
 * Makes a directory for a recording that may not be kept. It lies beside `directory`, so relative
 * paths hold for both.
 */
export function draftFor(directory: string): string {
  return orExplain(directory, () => {
    checkFree(directory);
    mkdirSync(dirname(directory), { recursive: true });
    return mkdtempSync(`${directory}-`);
  });
}

/** Copies a draft over what `directory` holds. */
export function keepDraft(draft: string, directory: string): void {
  orExplain(directory, () => {
    claim(directory);
    for (const name of list(directory)) rmSync(join(directory, name), { recursive: true });
    for (const name of list(draft))
      cpSync(join(draft, name), join(directory, name), { recursive: true });
  });
}

/**
 * Makes a rank's empty directory. Each rank calls this, perhaps while rank 0 is in
 * `beginRecording`.
 */
export function beginRank(directory: string, rank: number): void {
  orExplain(directory, () => {
    claim(directory);
    rmSync(join(directory, `rank-${rank}`), { recursive: true, force: true });
    mkdirSync(join(directory, `rank-${rank}`), OWNER_ONLY.folder);
  });
}

/**
 * Seals the logs and writes how the run ended. A launcher calls this once every rank has exited.
 * `isHere` tells, by rank, which ran on the launcher's host.
 */
export function endRecording(
  directory: string,
  isHere: readonly boolean[],
  end: Omit<RunEnding, 'files'>,
): void {
  orExplain(directory, () => {
    const files = isHere.map((here, rank) => {
      const folder = join(directory, `rank-${rank}`);
      // The rank was ended before it could begin.
      if (here && list(folder).length === 0) {
        mkdirSync(folder, { recursive: true, mode: OWNER_ONLY.folder });
        createLog(logPath(directory, mainLife(rank)));
      }
      for (const name of list(folder)) sealLog(join(folder, name.replace(/\.tail$/, '')));
      return list(folder);
    });
    const ending: RunEnding = { ...end, files };
    writeFileSync(join(directory, ENDING), `${JSON.stringify(ending)}\n`, {
      mode: OWNER_ONLY.file,
    });
  });
}

/** The total size of the files of one kind that a rank has. */
export function bytesOfRank(directory: string, rank: number, kind: LogFileKind): number {
  const folder = join(directory, `rank-${rank}`);
  const names = list(folder).filter((name) => LOG.exec(name)?.[5] === kind);
  return names.reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);
}

/** Makes the object with which a launcher hashes a rank's output. */
export function outputOf(directory: string, rank: number): RankOutput {
  return new RankOutput(directory, rank);
}
