// Opens a recording, and checks all of it before anything runs.
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { failure, messageOf } from '../base/errors.js';
import { damaged, extentOf, readBlock } from './log/files.js';
import {
  ENDING,
  filesOf,
  FORMAT,
  KIND,
  MANIFEST,
  type Manifest,
  type RunEnding,
} from './recording.js';

export interface Recording {
  readonly directory: string;
  /** The manifest, with its paths resolved for this machine. */
  readonly manifest: Manifest;
  /** The directory that the recorded run started in. */
  readonly recordedCwd: string;
  /** How the run ended. Undefined if the launcher was killed, or was not ours. */
  readonly ending: RunEnding | undefined;
}

type Check = (value: unknown) => boolean;
type Fields = Readonly<Record<string, unknown>>;

const isText: Check = (value) => typeof value === 'string' && !value.includes('\0');
const isFlag: Check = (value) => typeof value === 'boolean';
const isCount: Check = (value) => Number.isSafeInteger(value) && (value as number) >= 0;
const isObject = (value: unknown): value is Fields => value?.constructor === Object;

const isTextByName: Check = (value) => isObject(value) && Object.values(value).every(isText);

function optional(check: Check): Check {
  return (value) => value === undefined || check(value);
}

function listOf(check: Check): Check {
  return (value) => Array.isArray(value) && value.every(check);
}

function wrongField(value: Fields, checks: Record<string, Check>): string | undefined {
  return Object.keys(checks).find((name) => !checks[name](value[name]));
}

const MANIFEST_FIELDS: Record<string, Check> = {
  kind: (value) => value === KIND,
  format: (value) => isCount(value) && value !== 0,
  node: isText,
  date: isText,
  ranks: isCount,
  remote: optional(isCount),
  cwd: isText,
  cwdFromHere: isText,
  program: isText,
  args: listOf(isText),
  nodeArgs: listOf(isText),
  env: isTextByName,
  programs: optional(isTextByName),
  stagedCwds: optional(isTextByName),
  preloaded: isFlag,
  hasData: isFlag,
  hasInputs: optional(isFlag),
};

const CAUSE_FIELDS: Record<string, Check> = {
  kind: isText,
  text: (value) => typeof value === 'string',
  exitCode: isCount,
  rank: optional(isCount),
};

const ENDING_FIELDS: Record<string, Check> = {
  files: listOf(listOf(isText)),
  milliseconds: isCount,
  cause: optional((value) => isObject(value) && !wrongField(value, CAUSE_FIELDS)),
};

function readJson(path: string): Fields {
  try {
    return JSON.parse(readFileSync(path, 'utf8')) ?? {};
  } catch (error) {
    throw damaged(path, `cannot be read: ${messageOf(error)}`);
  }
}

function checked<T>(path: string, found: Fields, checks: Record<string, Check>): T {
  const name = wrongField(found, checks);
  if (name) throw damaged(path, `lacks a right "${name}"`);
  return found as T;
}

/** `given` is the directory as the user has named it. */
function readManifest(directory: string, given: string): Manifest & { cwdFromHere: string } {
  const path = join(directory, MANIFEST);
  if (!existsSync(path)) {
    const why = existsSync(directory) ? `it has no ${MANIFEST}` : 'there is no such directory';
    throw failure('ERR_RECORDING', `${given} is not a recording: ${why}.`);
  }
  const found = readJson(path);
  if (typeof found.format === 'number' && found.format > FORMAT) {
    throw failure(
      'ERR_RECORDING',
      `${given} has format ${found.format}, and this version of inuktitut reads up to ${FORMAT}. ` +
        'Use a newer one.',
    );
  }
  const manifest = checked<Manifest & { cwdFromHere: string }>(path, found, MANIFEST_FIELDS);
  if (manifest.ranks <= (manifest.remote ?? 0)) throw damaged(path, 'has no rank to replay');
  return manifest;
}

function readEnding(directory: string, ranks: number): RunEnding | undefined {
  const path = join(directory, ENDING);
  if (!existsSync(path)) return undefined;
  const ending = checked<RunEnding>(path, readJson(path), ENDING_FIELDS);
  if (ending.files.length !== ranks)
    throw damaged(path, `does not list the files of ${ranks} ranks`);
  return ending;
}

function checkLog(path: string): void {
  const { end } = extentOf(path);
  if (end === 0) return;
  if (!existsSync(path)) throw damaged(path, 'is missing');
  const file = openSync(path, 'r');
  try {
    for (let at = 0; at < end;) at = readBlock(path, file, at)[1];
  } finally {
    closeSync(file);
  }
}

/**
 * Opens a recording and checks its logs, and with `withData` its data files too. `cwd` overrides
 * the directory that the program ran in.
 */
export function openRecording(given: string, withData: boolean, cwd?: string): Recording {
  const directory = resolve(given);
  const found = readManifest(directory, given);
  const { ranks, program, cwdFromHere } = found;
  const beside = join(directory, cwdFromHere);
  // A recording that lies within its project belongs to the copy of the project that it is in.
  const known = /^\.\.(\/\.\.)*$/.test(cwdFromHere) ? [beside, found.cwd] : [found.cwd, beside];
  const places = cwd === undefined ? known : [resolve(cwd)];
  const home =
    places.find((place) => existsSync(resolve(place, program))) ?? resolve(cwd ?? found.cwd);

  const ending = readEnding(directory, ranks);
  for (let rank = 0; rank < ranks; rank++) {
    const folder = join(directory, `rank-${rank}`);
    if (!existsSync(folder))
      throw damaged(folder, 'is missing. If that rank ran on another host, copy it from there');
    const names = ['main.log', ...(ending?.files[rank] ?? []), ...filesOf(directory, rank)];
    for (const name of new Set(names))
      if (withData || !name.includes('.data')) checkLog(join(folder, name.replace(/\.tail$/, '')));
  }
  const manifest = { ...found, cwd: home, program: resolve(home, program) };
  return { directory, manifest, recordedCwd: found.cwd, ending };
}
