// Timers and immediates. A replay runs each callback where the log says, and waits for no clock.
import { AsyncResource } from 'node:async_hooks';
import timers from 'node:timers';
import promises from 'node:timers/promises';
import { promisify } from 'node:util';
import * as real from '../../core/clock.js';
import { LoggedAction } from '../../core/hooks.js';
import type { Journal, LiveTimer } from '../journal.js';
import { isMuted, muteAsync } from '../mute.js';
import { type Callable, programsExport, replace, replaceExport, wrapExport } from './replace.js';

type Start = (callback: () => void, delay?: number) => NodeJS.Timeout | NodeJS.Immediate;

const { clearImmediate } = globalThis;
// Far above the numbers that Node gives its own timers.
const FIRST_NUMBER = 2 ** 40;
/** The timers that the program has converted to numbers, by those numbers. */
const numbered = new Map<number, Timeout>();

class Timeout {
  readonly #journal: Journal;
  readonly #callback: number;
  readonly #start: Start;
  readonly #action: () => void;
  readonly #handle: LiveTimer | NodeJS.Immediate | undefined;
  #isClosed = false;
  #hasRef = true;

  constructor(journal: Journal, start: Start, action: Callable, delay: unknown, args: unknown[]) {
    this.#journal = journal;
    this.#callback = journal.expect(LoggedAction.Timer);
    this.#start = start;
    // Bound to this async context, since a replay does not call the action from a real timer.
    this.#action = AsyncResource.bind(() => {
      if (start !== real.setInterval) numbered.delete(FIRST_NUMBER + this.#callback);
      else this.#offer();
      action.apply(this, args);
    });
    const isImmediate = start === real.setImmediate;
    const fire = (): void =>
      journal.happen(this.#callback, this.#action, isImmediate ? undefined : 'timer');
    if (journal.isReplaying) this.#offer();
    else if (isImmediate) this.#handle = start(fire);
    else this.#handle = journal.startTimer(fire, delay as number, start === real.setInterval);
  }

  ref(): this {
    this.#handle?.ref();
    this.#hasRef = true;
    return this;
  }

  unref(): this {
    this.#handle?.unref();
    this.#hasRef = false;
    return this;
  }

  hasRef(): boolean {
    return this.#hasRef;
  }

  refresh(): this {
    if (this.#isClosed) return this;
    this.#journal.forget(this.#callback);
    (this.#handle as LiveTimer | undefined)?.refresh();
    this.#offer();
    return this;
  }

  close(): this {
    this.#isClosed = true;
    if (this.#start === real.setImmediate) clearImmediate(this.#handle as NodeJS.Immediate);
    else (this.#handle as LiveTimer | undefined)?.close();
    this.#journal.forget(this.#callback);
    numbered.delete(FIRST_NUMBER + this.#callback);
    return this;
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [Symbol.toPrimitive](): number {
    numbered.set(FIRST_NUMBER + this.#callback, this);
    return FIRST_NUMBER + this.#callback;
  }

  #offer(): void {
    if (this.#journal.isReplaying) this.#journal.happen(this.#callback, this.#action);
  }
}

export function orderTimers(journal: Journal): void {
  const setter =
    (start: Callable): Callable =>
    (action, ...rest) => {
      if (typeof action !== 'function') return start(action);
      if (isMuted()) return start(mutedLater(action), ...rest);
      if (start === real.setImmediate) return new Timeout(journal, start, action, undefined, rest);
      return new Timeout(journal, start, action, rest[0], rest.slice(1));
    };
  const clearer =
    (clear: Callable): Callable =>
    (timer) => {
      const ours = typeof timer === 'object' ? timer : numbered.get(Number(timer));
      return void (ours instanceof Timeout ? ours.close() : clear(timer));
    };
  const ours = {
    setTimeout: setter(real.setTimeout),
    setInterval: setter(real.setInterval),
    setImmediate: setter(real.setImmediate),
    clearTimeout: clearer(real.clearTimeout),
    clearInterval: clearer(real.clearInterval),
    clearImmediate: clearer(clearImmediate),
  };
  Object.assign(globalThis, ours);
  for (const [name, value] of Object.entries(ours)) replaceExport(timers, name, value);

  orderPromises(ours);
  for (const name of ['setTimeout', 'setImmediate'] as const)
    Object.assign(ours[name], { [promisify.custom]: programsExport(promises, name) });

  replace(AbortSignal, 'timeout', (timeout) => (delay: number) => {
    if (!Number.isInteger(delay) || delay < 0) return timeout(delay);
    const controller = new AbortController();
    const text = 'The operation was aborted due to timeout';
    ours.setTimeout(() => controller.abort(new DOMException(text, 'TimeoutError')), delay).unref();
    return controller.signal;
  });
}

function mutedLater(action: Callable): Callable {
  return function (...args) {
    return muteAsync(() => action.apply(this, args));
  };
}

interface TimerOptions {
  signal?: AbortSignal;
  ref?: boolean;
}

function orderPromises(
  ours: Record<'setTimeout' | 'setInterval' | 'setImmediate', Callable>,
): void {
  const { setImmediate: realPromise } = promises;
  /**
   * Lets Node's own function reject for bad options or an aborted signal, so that the error is
   * Node's.
   */
  const refusal = (options: TimerOptions): Promise<never> =>
    realPromise(undefined as never, options);
  const isRefused = (options: TimerOptions): boolean =>
    typeof options !== 'object' ||
    options === null ||
    (options.signal !== undefined && options.signal?.aborted !== false) ||
    typeof (options.ref ?? true) !== 'boolean';

  const once = <T>(
    start: (done: () => void) => Timeout,
    value: T,
    options: TimerOptions = {},
  ): Promise<T> => {
    if (isRefused(options)) return refusal(options);
    return new Promise((resolve) => {
      const { signal, ref } = options;
      const abort = (): void => (timer.close(), resolve(refusal(options)));
      const timer = start(() => (signal?.removeEventListener('abort', abort), resolve(value)));
      signal?.addEventListener('abort', abort, { once: true });
      if (ref === false) timer.unref();
    });
  };
  const sleep: Callable = (delay, value, options) =>
    once((done) => ours.setTimeout(done, delay), value, options);
  const immediate: Callable = (value, options) => once(ours.setImmediate, value, options);

  async function* ticks<T>(delay: number, value: T, options: TimerOptions = {}): AsyncGenerator<T> {
    if (isRefused(options)) await refusal(options);
    const { signal, ref } = options;
    let due = 0;
    let wake = (): void => {};
    const poke = (): void => wake();
    const timer: Timeout = ours.setInterval(() => (due++, wake()), delay);
    if (ref === false) timer.unref();
    signal?.addEventListener('abort', poke);
    try {
      while (!signal?.aborted) {
        if (due === 0) await new Promise<void>((resolve) => (wake = resolve));
        for (; due > 0; due--) yield value;
      }
      await refusal(options);
    } finally {
      timer.close();
      signal?.removeEventListener('abort', poke);
    }
  }

  wrapExport(promises, 'setTimeout', () => sleep);
  wrapExport(promises, 'setImmediate', () => immediate);
  wrapExport(promises, 'setInterval', () => ticks);
  replace(promises.scheduler, 'wait', () => (delay, options) => sleep(delay, undefined, options));
  replace(promises.scheduler, 'yield', () => () => immediate());
}
