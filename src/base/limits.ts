// Every limit that a user can meet. docs/errors.md lists them.
import { invalid } from './errors.js';

const KiB = 1024;
const MiB = 1024 * KiB;

/** The largest value that travels inside its frame; a larger one is announced and then pulled. */
export const EAGER_BYTES = 65 * KiB;

/** Unreceived bytes that a port holds from each sender. */
export const DEFAULT_PORT_CAPACITY = 64 * MiB;

/** Unhandled bytes of posts to one rank, beyond which a `post` finishes late. */
export const POST_WINDOW = 4 * MiB;

/** What flow control charges for a message besides its bytes: about its cost in bookkeeping. */
export const MESSAGE_OVERHEAD = 256;

/** Levels of objects within objects. Node's default stack holds 2,000 of the costliest kind. */
export const MAX_DEPTH = 1500;

/** A host that has said nothing for this long is lost. native/net/socket.cc has it too. */
export const HOST_SILENCE_SECONDS = 15;

/** Ranks that one launcher starts. */
export const MAX_LOCAL_RANKS = 4096;

/** Addresses have room for a few more. */
export const MOST_THREADS = 1000;

type Environment = Readonly<Record<string, string | undefined>>;

function setting(
  name: string,
  env: Environment | undefined,
  least: number,
  most: number,
): number | undefined {
  const text = (env ?? globalThis.process?.env)?.[name];
  if (!text) return undefined;
  const value = Number(text);
  if (Math.floor(value) === value && value >= least && value <= most) return value;
  throw invalid(
    name,
    `a whole number from ${least} ${most === Infinity ? 'up' : `to ${most}`}`,
    text,
  );
}

/** Bytes that may wait to be sent to, or handled by, one rank before sending throws. */
export function maxBacklog(env?: Environment): number {
  return setting('INUK_MAX_BACKLOG', env, 4 * POST_WINDOW, Infinity) ?? 1024 * MiB;
}

/** How many spawned threads run at once on a rank, if the user has said. */
export function threadPlaces(env?: Environment): number | undefined {
  return setting('INUK_THREADS', env, 1, MOST_THREADS);
}

/** Live pool threads on a rank. Each takes about 10 MB. */
export function maxThreads(env?: Environment): number {
  return setting('INUK_MAX_THREADS', env, 1, MOST_THREADS) ?? Math.max(256, threadPlaces(env) ?? 0);
}

/** Events that a trace keeps. Each takes the launcher about 400 bytes. */
export function maxTraceEvents(env?: Environment): number {
  return setting('INUK_MAX_TRACE_EVENTS', env, 1, 16_000_000) ?? 5_000_000;
}
