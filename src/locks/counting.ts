// The synchronization objects that hold a count: Semaphore, CountDown and AtomicCounter.

import { checkWhole, invalid } from '../base/errors.js';
import { LockOffset } from '../engine/addon.js';
import type { WaitOptions } from '../core/timeout.js';
import type { Pending } from '../core/request.js';
import { acquire, type AcquireMode } from './acquire.js';
import { UNAVAILABLE } from './cell.js';
import { lockHooks } from './hooks.js';
import { Shareable } from './shareable.js';

const MAX_COUNT = 2 ** 31 - 1;

function checkCount(what: string, count: number): number {
  return checkWhole(what, count, 0, MAX_COUNT) | 0;
}

function counting(
  title: string,
  competes: boolean,
  next: (state: number) => number,
): AcquireMode<void> {
  return { title, competes, reads: false, next, granted() {}, isSelfBlocked: () => false };
}

const PERMIT = counting('Semaphore.acquire', true, (state) =>
  state > 0 ? state - 1 : UNAVAILABLE,
);
const ZERO = counting('CountDown.zero', false, (state) => (state === 0 ? 0 : UNAVAILABLE));

/**
 * A count of permits for the threads of one rank. Any thread may release, whether or not it has
 * acquired.
 *
 * @example
 * const permits = new Semaphore(1);
 * await permits.acquire();
 * console.log(permits.tryAcquire());
 * permits.release();
 * // prints: false
 */
export class Semaphore extends Shareable {
  constructor(permits: number) {
    super(checkCount('permits', permits));
  }

  /** @internal */
  get kind(): string {
    return 'Semaphore';
  }

  /** Takes a permit, and waits for one if there is none. */
  acquire(options?: WaitOptions): Pending<void> {
    return acquire(this.cell, PERMIT, options);
  }

  /** Takes a permit if there is one, and returns whether it did. */
  tryAcquire(): boolean {
    this.cell.check();
    return this.cell.attempt(PERMIT, true);
  }

  /** Adds permits, by default one. */
  release(permits = 1): void {
    const { cell } = this;
    cell.check();
    checkCount('permits', permits);
    cell.update((state) => checkCount('the total of permits', state + permits));
    cell.released();
  }
}

/**
 * A latch for the threads of one rank, which opens when its count has reached zero.
 *
 * @example
 * const done = new CountDown(2);
 * for (const delay of [1, 5]) setTimeout(() => done.countDown(), delay);
 * await done.zero();
 * console.log('both');
 * // prints: both
 */
export class CountDown extends Shareable {
  constructor(count: number) {
    super(checkCount('count', count));
  }

  /** @internal */
  get kind(): string {
    return 'CountDown';
  }

  /** Lowers the count by one, unless it is zero. */
  countDown(): void {
    const { cell } = this;
    cell.check();
    if (cell.update((state) => Math.max(state - 1, 0)) === 1) cell.released();
  }

  /** Finishes when the count is zero. */
  zero(options?: WaitOptions): Pending<void> {
    return acquire(this.cell, ZERO, options);
  }
}

function checkInteger(what: string, value: number): number {
  if (Number.isSafeInteger(value)) return value + 0;
  throw invalid(what, 'a safe integer', value);
}

/**
 * A safe integer that the threads of one rank change atomically. It starts at `initial`, by default
 * 0.
 *
 * @example
 * const tickets = new AtomicCounter(5);
 * console.log(tickets.add(), tickets.get());
 * // prints: 5 6
 */
export class AtomicCounter extends Shareable {
  #value: number;
  #word: BigInt64Array | undefined;

  constructor(initial = 0) {
    super(0);
    this.#value = checkInteger('the initial value', initial);
  }

  /** @internal */
  get kind(): string {
    return 'AtomicCounter';
  }

  /** Adds `amount`, by default 1, and returns the value from before. */
  add(amount = 1): number {
    const word = this.#word;
    if (amount === 1 && word !== undefined && lockHooks === undefined) {
      const before = Number(Atomics.add(word, 0, 1n));
      if (before < Number.MAX_SAFE_INTEGER) return before;
      Atomics.sub(word, 0, 1n);
    }
    checkInteger('amount', amount);
    return this.#use(() => {
      for (;;) {
        const before = this.#load();
        if (this.#exchange(before, checkInteger('the sum', before + amount)) === before)
          return before;
      }
    });
  }

  /** Returns the value. */
  get(): number {
    return this.#use(() => this.#load());
  }

  /** Replaces the value. */
  set(value: number): void {
    this.#use(() => {
      this.#value = checkInteger('value', value);
      if (this.#word) Atomics.store(this.#word, 0, BigInt(value));
    });
  }

  /** Stores `value` if the counter holds `expected`, and returns what it held. */
  compareExchange(expected: number, value: number): number {
    checkInteger('expected', expected);
    checkInteger('value', value);
    return this.#use(() => this.#exchange(expected, value));
  }

  /** @internal */
  override moved(fresh: boolean): void {
    const value = this.#word?.[0] ?? BigInt(this.#value);
    this.#word = new BigInt64Array(this.cell.shared!.memory, LockOffset.Counter, 1);
    if (fresh) this.#word[0] = value;
  }

  #use<T>(action: () => T): T {
    const { cell } = this;
    cell.check();
    if (lockHooks === undefined) return action();
    const result = cell.isOrdered ? cell.inOrder(action) : action();
    lockHooks.counterRead(result);
    return result;
  }

  #load(): number {
    return this.#word ? Number(Atomics.load(this.#word, 0)) : this.#value;
  }

  #exchange(expected: number, value: number): number {
    if (this.#word)
      return Number(Atomics.compareExchange(this.#word, 0, BigInt(expected), BigInt(value)));
    const found = this.#value;
    if (found === expected) this.#value = value + 0;
    return found;
  }
}
