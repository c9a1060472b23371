// The options `timeout` and `signal` of a pool's call. Both also apply while the call waits for a
// worker.
import { aborted, failure, invalid } from '../base/errors.js';
import type { WaitOptions } from '../job/api.js';

// The timer functions are saved at load, since a test runner may replace them.
const { setTimeout, clearTimeout } = globalThis;
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

// One real listener serves all calls on a signal: Node warns from the eleventh.
const listenersBySignal = new WeakMap<AbortSignal, Set<() => void>>();

function listenersOf(signal: AbortSignal): Set<() => void> {
  if (!listenersBySignal.has(signal)) {
    const listeners = new Set<() => void>();
    listenersBySignal.set(signal, listeners);
    signal.addEventListener('abort', () => listeners.forEach((listener) => listener()), {
      once: true,
    });
  }
  return listenersBySignal.get(signal)!;
}

export function isLimited({ signal, timeout }: WaitOptions): boolean {
  if (timeout !== undefined && !(typeof timeout === 'number' && timeout >= 0))
    throw invalid('timeout', 'a number of milliseconds from 0 up', timeout);
  if (signal !== undefined && typeof signal?.addEventListener !== 'function')
    throw invalid('signal', 'an AbortSignal', signal);
  return signal !== undefined || timeout !== undefined;
}

export class Limit {
  private readonly controller = new AbortController();
  /** The reason of this signal is the error that the call rejects with. */
  readonly signal = this.controller.signal;
  private readonly timer: NodeJS.Timeout | undefined;
  private readonly listeners: Set<() => void> | undefined;
  private readonly onAbort: () => void;

  constructor({ signal, timeout = Infinity }: WaitOptions, name: string) {
    const { controller } = this;
    const late = (): void =>
      controller.abort(failure('ERR_TIMEOUT', `${name} did not finish in ${timeout} ms.`));
    this.timer = timeout <= MAX_TIMEOUT_MS ? setTimeout(late, timeout).unref() : undefined;
    this.onAbort = () => controller.abort(aborted(signal!, name));
    this.listeners = signal && listenersOf(signal).add(this.onAbort);
    if (signal?.aborted) this.onAbort();
  }

  /** Rejects as soon as the limit is reached. `start` is given the signal that stops its work. */
  apply<T>(start: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const { signal } = this;
    return new Promise<T>((resolve, reject) => {
      signal.throwIfAborted();
      signal.addEventListener('abort', () => reject(signal.reason));
      start(signal).then(resolve, reject);
    }).finally(() => this.clear());
  }

  clear(): void {
    clearTimeout(this.timer);
    this.listeners?.delete(this.onAbort);
  }
}
