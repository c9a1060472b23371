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

/** Ranks that one launcher starts. */
export const MAX_LOCAL_RANKS = 4096;

/** Bytes that may wait to be sent to, or handled by, one rank before sending throws. */
export function maxBacklog(): number {
  const text = globalThis.process?.env.INUK_MAX_BACKLOG;
  if (!text) return 1024 * MiB;
  const bytes = Number(text);
  if (bytes >= 4 * POST_WINDOW) return bytes;
  throw invalid('INUK_MAX_BACKLOG', `a number of bytes from ${4 * POST_WINDOW} up`, text);
}
