// Every limit that a user can meet. docs/errors.md lists them.
import { invalid } from './errors.js';

const KiB = 1024;
const MiB = 1024 * KiB;
const GiB = 1024 * MiB;

/** The largest value that travels inside its frame; a larger one goes by rendezvous. */
export const EAGER_BYTES = 65 * KiB;

/** Unreceived bytes that a port holds from each sender. */
export const DEFAULT_PORT_CAPACITY = 64 * MiB;

/** Receivers give credit as if `postWindow` had this value. That suits any larger window too. */
export const MIN_POST_WINDOW = 4 * MiB;

/** What flow control charges for a message besides its bytes: about its cost in bookkeeping. */
export const MESSAGE_OVERHEAD = 256;

/** The most ranks that one launcher starts. */
export const MAX_LOCAL_RANKS = 4096;

/**
 * The most pool threads on a rank. An address has room for a few more, which the library reserves.
 */
export const MAX_THREADS = 1000;

type Environment = Readonly<Record<string, string | undefined>>;

/** The environment variables that change what a program sees. A recording stores their values. */
export const RECORDED_LIMITS = [
  'INUK_THREADS',
  'INUK_MAX_THREADS',
  'INUK_MAX_BACKLOG',
  'INUK_MAX_DEPTH',
  'INUK_MAX_MESSAGE',
  'INUK_MAX_WINDOW',
  'INUK_POST_WINDOW',
] as const;

type Variable =
  | (typeof RECORDED_LIMITS)[number]
  | 'INUK_HOST_SILENCE'
  | 'INUK_MAX_TRACE_EVENTS'
  | 'INUK_MAX_RECORDED_FILE';

function textOf(name: Variable, env: Environment | undefined): string | undefined {
  return (env ?? globalThis.process?.env)?.[name] || undefined;
}

function count(
  name: Variable,
  env: Environment | undefined,
  least: number,
  most: number,
): number | undefined {
  const text = textOf(name, env);
  if (text === undefined) return undefined;
  const value = Number(text);
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw invalid(name, `a whole number from ${least} to ${most}`, text);
}

function bytes(name: Variable, env: Environment | undefined, least: number): number | undefined {
  const text = textOf(name, env);
  if (text === undefined) return undefined;
  const [, number, unit = ' '] = /^\s*(.*?)\s*(?:([KMGT])(?:iB)?)?\s*$/is.exec(text)!;
  const value = Number(number) * KiB ** ' KMGT'.indexOf(unit.toUpperCase());
  if (value >= least) return Math.floor(value);
  throw invalid(name, `a number of bytes from ${least / MiB}M up, such as 512M or 2G`, text);
}

/** Bytes in one message. */
export function maxMessage(env?: Environment): number {
  return bytes('INUK_MAX_MESSAGE', env, MiB) ?? 16 * GiB;
}

/** Levels of objects within objects. Node's default stack holds 1,600 of the costliest kind. */
export function maxDepth(env?: Environment): number {
  return count('INUK_MAX_DEPTH', env, 32, 1_000_000) ?? 1500;
}

/** Unhandled bytes of posts to one rank, beyond which a `post` finishes late. */
export function postWindow(env?: Environment): number {
  return bytes('INUK_POST_WINDOW', env, MIN_POST_WINDOW) ?? MIN_POST_WINDOW;
}

/** Bytes that may wait to be sent to, or handled by, one rank before sending throws. */
export function maxBacklog(env?: Environment): number {
  const least = 4 * postWindow(env);
  return bytes('INUK_MAX_BACKLOG', env, least) ?? Math.max(GiB, least);
}

/** Bytes in one rank's part of a window, or undefined if the user has set no limit. */
export function maxWindow(env?: Environment): number | undefined {
  return bytes('INUK_MAX_WINDOW', env, MiB);
}

/** How many spawned threads run at once on a rank, or undefined if the user has not set it. */
export function threadPlaces(env?: Environment): number | undefined {
  return count('INUK_THREADS', env, 1, MAX_THREADS);
}

/** Live pool threads on a rank. Each takes about 10 MB. */
export function maxThreads(env?: Environment): number {
  return count('INUK_MAX_THREADS', env, 1, MAX_THREADS) ?? Math.max(256, threadPlaces(env) ?? 0);
}

/** Seconds for which a host may be silent before it counts as lost. */
export function hostSilence(env?: Environment): number {
  return count('INUK_HOST_SILENCE', env, 5, 86_400) ?? 15;
}

/** Events that a trace keeps. Each takes the launcher about 400 bytes. */
export function maxTraceEvents(env?: Environment): number {
  return count('INUK_MAX_TRACE_EVENTS', env, 1, 16_000_000) ?? 5_000_000;
}

/**
 * The largest file, in bytes, whose contents a recording keeps. For larger files it keeps hashes.
 */
export function maxRecordedFile(env?: Environment): number {
  return bytes('INUK_MAX_RECORDED_FILE', env, MiB) ?? 16 * MiB;
}

/** Throws if any variable is wrong. */
export function checkLimits(env: Environment): void {
  const limits = [
    maxMessage,
    maxDepth,
    maxBacklog,
    maxWindow,
    threadPlaces,
    maxThreads,
    hostSilence,
    maxTraceEvents,
    maxRecordedFile,
  ];
  for (const limit of limits) limit(env);
}
