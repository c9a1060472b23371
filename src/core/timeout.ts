// `timeout` and `signal`, for every operation that takes them.
import { aborted, failure, invalid } from '../base/errors.js';
import { setDeadline } from './alarms.js';
import { LoggedAction } from './hooks.js';
import type { Operation } from './request.js';
import type { ProgressEngine } from './progress.js';

/** Ways to give up on an operation. By default it waits without limit. */
export interface WaitOptions {
  /** Rejects the operation with `ERR_ABORTED` when it fires. */
  signal?: AbortSignal;
  /** Rejects the operation with `ERR_TIMEOUT` after that many milliseconds. */
  timeout?: number;
}

/** Checks the values of the options, and returns whether they set a timeout or a signal. */
export function hasWaitLimit(options: WaitOptions | undefined): options is WaitOptions {
  if (options === undefined || options === null) return false;
  const { signal, timeout } = options;
  if (signal === undefined && timeout === undefined) return false;
  if (timeout !== undefined && !(typeof timeout === 'number' && timeout >= 0)) {
    throw invalid('timeout', 'a number of milliseconds from 0 up', timeout);
  }
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw invalid('signal', 'an AbortSignal', signal);
  }
  return true;
}

/** Fails `operation` if its signal has fired already, and tells whether it has. */
export function failIfAborted(
  operation: Operation<unknown>,
  { signal }: WaitOptions,
  what: string,
): boolean {
  if (signal?.aborted) operation.fail(aborted(signal, what));
  return operation.finished;
}

/** Gives up on `operation` when the options say so. `what` names it in the error. */
export function armTimeout(
  progress: ProgressEngine,
  operation: Operation<unknown>,
  { signal, timeout }: WaitOptions,
  what: string,
): void {
  if (operation.finished) return;
  const giveUp = (error: () => Error): void => {
    if (!progress.ended && !operation.finished && operation.abandon()) operation.fail(error());
  };
  if (timeout !== undefined && timeout !== Infinity) {
    const late = (): Error => failure('ERR_TIMEOUT', `${what} did not finish in ${timeout} ms.`);
    setDeadline(progress, operation, timeout, () => giveUp(late));
  }
  if (signal) {
    const listeners = listenersOf(signal);
    const listener = (): void => {
      progress.ordering?.act(LoggedAction.Abort);
      giveUp(() => aborted(signal, what));
    };
    listeners.add(listener);
    progress.signals++;
    operation.watch(() => (progress.signals--, listeners.delete(listener)));
  }
}

// One real listener serves all operations on a signal: Node warns from the eleventh.
const listenersBySignal = new WeakMap<AbortSignal, Set<() => void>>();

function listenersOf(signal: AbortSignal): Set<() => void> {
  const known = listenersBySignal.get(signal);
  if (known) return known;
  const listeners = new Set<() => void>();
  listenersBySignal.set(signal, listeners);
  signal.addEventListener('abort', () => listeners.forEach((listener) => listener()), {
    once: true,
  });
  return listeners;
}
