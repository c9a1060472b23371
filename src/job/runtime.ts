// What a runtime needs so that its own operations go on under `wait()`, where promises do not.
import { invalid } from '../base/errors.js';
import { setDeadline } from '../core/alarms.js';
import { Handler, ProgressEngine } from '../core/progress.js';
import { driverOf, Operation, type Pending } from '../core/request.js';
import { armTimeout, failIfAborted, hasWaitLimit, type WaitOptions } from '../core/timeout.js';
import { serviceNamed } from '../p2p/service.js';
import { decodeBytes } from '../wire/decoder.js';
import { encodeBytes } from '../wire/encoder.js';
import { rankOf, threadOf } from '../wire/frame.js';
import type { World } from './interfaces.js';
import { messagingOf } from './world.js';

/** The options of {@linkcode deferred}. */
export interface DeferredOptions extends WaitOptions {
  /** Names the operation in errors and reports, as in 'the map of "square"'. */
  name: string;
  /** Says what it waits for that only an `await` can bring about, so that `wait()` throws. */
  needsAwait?: string;
  /** Called when a timeout, the signal or `cancel()` is about to reject it. */
  onGiveUp?: () => void;
}

/** An operation that a runtime finishes itself. */
export interface Deferred<T> {
  /** What the runtime hands to its user. */
  readonly pending: Pending<T>;
  /** Finishes the operation with a value. */
  resolve(value: T): void;
  /** Fails the operation. */
  reject(error: unknown): void;
}

class DeferredOperation<T> extends Operation<T> {
  constructor(
    progress: ProgressEngine,
    private readonly options: DeferredOptions,
  ) {
    super(progress);
  }

  override withdraw(): boolean {
    this.options.onGiveUp?.();
    return true;
  }

  override selfDependency(): string | undefined {
    return this.options.needsAwait;
  }

  override describe(): string {
    return this.options.name;
  }
}

const unfinished = new WeakMap<World, Set<Operation<unknown>>>();

/**
 * @internal Tracks deferred operations, for a job that may end while its process goes on. Returns a
 * function that rejects them all.
 */
export function trackDeferred(world: World): (error: unknown) => void {
  const all = new Set<Operation<unknown>>();
  unfinished.set(world, all);
  return (error) => all.forEach((each) => (each.withdraw(), each.fail(error)));
}

/**
 * Makes a Pending that the caller finishes: from a handler, a `whenFinished` or a `setTimer`.
 * Unlike a promise, it can finish during `wait()`.
 *
 * @example
 * const { pending, resolve } = deferred<string>(world, { name: 'the alarm' });
 * setTimer(world, 5, () => resolve('ring'));
 * console.log(pending.wait());
 * // prints: ring
 */
export function deferred<T>(world: World, options: DeferredOptions): Deferred<T> {
  const { progress } = messagingOf(world);
  const pending = new DeferredOperation<T>(progress, options);
  if (hasWaitLimit(options) && !failIfAborted(pending, options, options.name))
    armTimeout(progress, pending, options, options.name);
  const all = unfinished.get(world);
  all?.add(pending);
  if (all) pending.whenFinished(() => all.delete(pending));
  return {
    pending,
    resolve: (value) => pending.succeed(value),
    reject: (error) => pending.fail(error),
  };
}

/** Runs `action` under a handler's rules, so that it cannot block. What it throws fails the job. */
function asHandler(progress: unknown, action: () => void): void {
  if (!(progress instanceof ProgressEngine)) return action();
  const { handler } = progress;
  progress.handler ||= Handler.Running;
  try {
    action();
  } catch (error) {
    progress.fault(error);
  } finally {
    progress.handler = handler;
  }
}

/**
 * Runs one of the functions at the moment that the operation finishes, as handlers run, where `then` would
 * need a microtask.
 */
export function whenFinished<T>(
  pending: Pending<T>,
  onValue: (value: T) => void,
  onError: (error: unknown) => void,
): void {
  const driver = driverOf(pending);
  if (!driver) throw invalid('the argument of whenFinished', 'a Pending', pending);
  if (!(pending instanceof Operation))
    return asHandler(driver, () => onValue(Reflect.get(pending, 'value') as T));
  pending.whenFinished(() =>
    asHandler(driver, () => {
      let value: T;
      try {
        value = pending.result() as T;
      } catch (error) {
        return onError(error);
      }
      onValue(value);
    }),
  );
}

/**
 * Runs `action` after a delay, under the rules of a handler. Returns a function that cancels the
 * timer.
 */
export function setTimer(world: World, milliseconds: number, action: () => void): () => void {
  const { progress } = messagingOf(world);
  const timer = new Operation<void>(progress);
  hasWaitLimit({ timeout: milliseconds });
  setDeadline(progress, timer, milliseconds, () => (timer.succeed(), asHandler(progress, action)));
  return () => timer.succeed();
}

/** The thread that a World belongs to. Only a main thread gets posts. `id` is unique in the job. */
export function threadOfWorld(world: World): { readonly isMain: boolean; readonly id: string } {
  const { self, caller } = messagingOf(world);
  return { isMain: threadOf(self) === 0, id: `${rankOf(self)}.${caller.idBase}` };
}

/** A copy of the value as it would arrive on another rank. It may hold services, but no ports. */
export function clone<T>(value: T): T {
  if (typeof value !== 'object' && typeof value !== 'function' && typeof value !== 'symbol')
    return value;
  return decodeBytes(encodeBytes(value), (type, state) => {
    if (type === 'service') return serviceNamed(state as string);
    throw invalid('what clone is given', `free of any ${type}`, value);
  }) as T;
}
