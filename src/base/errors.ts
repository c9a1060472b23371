/** The stable `code` of every error that the library raises. docs/errors.md explains each. */
export type ErrorCode =
  | 'ERR_ABORTED'
  | 'ERR_ADDON_MISSING'
  | 'ERR_ALREADY_RUNNING'
  | 'ERR_ARRAY_FILE'
  | 'ERR_BACKLOG'
  | 'ERR_BUNDLED'
  | 'ERR_CANCELLED'
  | 'ERR_COLLECTIVE_FAILED'
  | 'ERR_COLLECTIVE_MISMATCH'
  | 'ERR_DEADLOCK'
  | 'ERR_DETACHED'
  | 'ERR_DUPLICATE_NAME'
  | 'ERR_FABRIC'
  | 'ERR_FREED'
  | 'ERR_HANDLER_FAILED'
  | 'ERR_INTO_TOO_SMALL'
  | 'ERR_INTO_TYPE'
  | 'ERR_INVALID_ARGUMENT'
  | 'ERR_INVALID_RANK'
  | 'ERR_JOB_ABORTED'
  | 'ERR_JOB_ENDED'
  | 'ERR_LAUNCH'
  | 'ERR_LOCK_ABANDONED'
  | 'ERR_MAIN_THREAD_ONLY'
  | 'ERR_MODULE_LEVEL_LOCK'
  | 'ERR_NOT_CLONEABLE'
  | 'ERR_NOT_HELD'
  | 'ERR_OUT_OF_BOUNDS'
  | 'ERR_PEER_LOST'
  | 'ERR_POOL_CLOSED'
  | 'ERR_PORT_CLOSED'
  | 'ERR_PROTOCOL'
  | 'ERR_QUEUE_FULL'
  | 'ERR_RANK_FAILED'
  | 'ERR_RECORDING'
  | 'ERR_REPLAY_DIVERGED'
  | 'ERR_SYSTEM'
  | 'ERR_TASK_MISUSE'
  | 'ERR_THREAD_DIED'
  | 'ERR_THREAD_LIMIT'
  | 'ERR_THREAD_LOAD'
  | 'ERR_TIMEOUT'
  | 'ERR_TOO_DEEP'
  | 'ERR_TOO_LARGE'
  | 'ERR_TRACE'
  | 'ERR_UNKNOWN_CLASS'
  | 'ERR_UNKNOWN_SERVICE'
  | 'ERR_UNSUPPORTED'
  | 'ERR_WOULD_BLOCK';

/** Every error that the library raises. `code` is stable, such as 'ERR_TIMEOUT'. */
export class InuktitutError extends Error {
  /** Says what kind of error this is, and stays the same in later releases. */
  readonly code: ErrorCode | (string & {});

  /** Makes an error whose message is the code followed by `text`. */
  constructor(code: ErrorCode | (string & {}), text: string, options?: { cause?: unknown }) {
    super(`${code}: ${text}`, options);
    this.code = code;
  }
}
Object.defineProperty(InuktitutError.prototype, 'name', {
  value: 'InuktitutError',
  writable: true,
  configurable: true,
});

/** Makes an InuktitutError whose code the compiler checks. */
export function failure(code: ErrorCode, text: string, cause?: unknown): InuktitutError {
  const error = new InuktitutError(code, text, cause === undefined ? undefined : { cause });
  Error.captureStackTrace?.(error, failure);
  return error;
}

/** A short description of a bad argument. */
export function describe(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  const name = value.constructor?.name || 'Object';
  return `${/^[AEIO]/.test(name) ? 'an' : 'a'} ${name}`;
}

export function invalid(what: string, expected: string, found: unknown): InuktitutError {
  return failure('ERR_INVALID_ARGUMENT', `${what} must be ${expected}, not ${describe(found)}.`);
}

export function checkWhole(
  what: string,
  value: number,
  least: number,
  most = Number.MAX_SAFE_INTEGER,
): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  const range = most === Number.MAX_SAFE_INTEGER ? 'up' : `to ${most}`;
  throw invalid(what, `a whole number from ${least} ${range}`, value);
}

/** Returns `rank`, or throws unless it is one of the `size` ranks of `owner`. */
export function checkRank(rank: number, size: number, owner: 'job' | 'group' | 'window'): number {
  if (typeof rank === 'number' && rank >>> 0 === rank && rank < size) return rank;
  throw noRank(rank, size, owner);
}

function noRank(rank: unknown, size: number, owner: string): InuktitutError {
  if (typeof rank !== 'number')
    return failure(
      'ERR_INVALID_RANK',
      `a rank must be a number, not ${describe(rank)}. Are the arguments in order?`,
    );
  const ranks = size === 1 ? 'only rank 0' : `ranks 0 to ${size - 1}`;
  return failure(
    'ERR_INVALID_RANK',
    `there is no rank ${describe(rank)}: the ${owner} has ${ranks}.`,
  );
}

export function jobEnded(): InuktitutError {
  return failure('ERR_JOB_ENDED', 'the job has ended.');
}

export function freed(what: 'group' | 'window'): InuktitutError {
  return failure('ERR_FREED', `this ${what} has been freed.`);
}

export function mainThreadOnly(collective: string): InuktitutError {
  return failure(
    'ERR_MAIN_THREAD_ONLY',
    `${collective} is a collective, which a spawned thread cannot call. Call it from main.`,
  );
}

export function aborted(signal: AbortSignal, what: string): InuktitutError {
  const error = failure('ERR_ABORTED', `${what} was aborted.`, signal.reason);
  // The name by which Node and browsers tell an abort from a fault.
  return Object.defineProperty(error, 'name', { value: 'AbortError', configurable: true });
}

export function codeOf(thrown: unknown): unknown {
  return (thrown as { code?: unknown } | null | undefined)?.code;
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : describe(thrown);
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function isStackOverflow(thrown: unknown): boolean {
  return thrown instanceof RangeError && thrown.message.startsWith('Maximum call stack');
}

export function stackTooSmall(): InuktitutError {
  return failure(
    'ERR_TOO_DEEP',
    "a value has more levels than this thread's stack has room for. Flatten it, or raise Node's --stack-size.",
  );
}
