// The state of a lock is 0 when free, the number of readers, or `home.owner` of its one holder.
import { failure } from '../base/errors.js';
import { BROKEN } from '../engine/addon.js';
import { atOnce } from '../core/at-once.js';
import type { WaitOptions } from '../core/timeout.js';
import type { Pending } from '../core/request.js';
import { ChoicePoint } from '../core/scheduler.js';
import { acquire, broken, type AcquireMode } from './acquire.js';
import { type Cell, UNAVAILABLE } from './cell.js';
import { home } from './home.js';
import { Shareable } from './shareable.js';

/** A lock that is held. Declared with `using`, it is released at the end of its block. */
export interface Guard {
  /** Releases the lock. */
  release(): void;
  /** Releases the lock, unless that has been done. */
  [Symbol.dispose](): void;
}

/** @internal */
export function notHeld(cell: Cell, action: string): Error {
  if (cell.ask(ChoicePoint.Broken, BROKEN)) return broken(cell);
  const mine = cell.load() === home.owner || cell.reading > 0;
  const why = mine
    ? 'this guard has been released'
    : cell.ask(ChoicePoint.Free, 0)
      ? 'it is not locked'
      : 'another thread holds it';
  return failure('ERR_NOT_HELD', `cannot ${action} this ${cell.facade.constructor.name}: ${why}.`);
}

function withoutOwner(state: number): number {
  return state === home.owner ? 0 : state;
}

function withoutReader(state: number): number {
  return state === BROKEN ? state : state - 1;
}

/** @internal */
export function unlock(cell: Cell): void {
  const wasHeld = cell.isOrdered
    ? cell.update(withoutOwner) === home.owner
    : cell.swap(home.owner, 0);
  if (!wasHeld) throw notHeld(cell, 'unlock');
  cell.guard = undefined;
  home.held--;
  cell.released();
}

class ExclusiveGuard implements Guard {
  constructor(private readonly cell: Cell) {}

  release(): void {
    if (this.cell.guard !== this) throw notHeld(this.cell, 'unlock');
    unlock(this.cell);
  }

  [Symbol.dispose](): void {
    if (this.cell.guard === this) unlock(this.cell);
  }
}

class ReadGuard implements Guard {
  private held = true;

  constructor(private readonly cell: Cell) {}

  release(): void {
    if (!this.held) throw notHeld(this.cell, 'unlock');
    this[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    const { cell } = this;
    if (!this.held) return;
    this.held = false;
    const state = cell.update(withoutReader);
    cell.countReader(false);
    home.held--;
    if (state === 1) cell.released();
  }
}

function exclusiveMode(title: string): AcquireMode<Guard> {
  return {
    title,
    competes: true,
    reads: false,
    next: nextExclusive,
    granted: grantExclusive,
    isSelfBlocked: (cell) => cell.load() === home.owner || cell.reading > 0,
  };
}

function nextExclusive(state: number): number {
  return state === 0 ? home.owner : UNAVAILABLE;
}

function grantExclusive(cell: Cell): Guard {
  home.held++;
  return (cell.guard = new ExclusiveGuard(cell));
}

/** @internal */
export const LOCK = exclusiveMode('Mutex.lock');
const WRITE = exclusiveMode('RwLock.write');
const READ: AcquireMode<Guard> = {
  title: 'RwLock.read',
  competes: true,
  reads: true,
  next: (state) => (state >= 0 ? state + 1 : UNAVAILABLE),
  granted: (cell) => (home.held++, new ReadGuard(cell)),
  isSelfBlocked: (cell) => cell.load() === home.owner,
};

/**
 * A lock for the threads of one rank. It is not re-entrant, and belongs to the OS thread that
 * locked it. Make it in `main` and pass it to `spawn`: a pool thread that uses a lock made at
 * module level gets `ERR_MODULE_LEVEL_LOCK`.
 *
 * @example
 * const mutex = new Mutex();
 * {
 *   using _ = await mutex.lock();
 *   console.log(mutex.tryLock());
 * }
 * // prints: false
 */
export class Mutex extends Shareable {
  constructor() {
    super(0);
  }

  /** @internal */
  get kind(): string {
    return 'Mutex';
  }

  /**
   * Takes the lock, and waits while another holds it.
   *
   * @throws
   * - `ERR_LOCK_ABANDONED` if a thread has ended while it held the lock.
   * - `ERR_TIMEOUT` or `ERR_ABORTED`, by the options.
   */
  lock(options?: WaitOptions): Pending<Guard> {
    const { cell } = this;
    if (options === undefined && cell.tryLockFast())
      return atOnce(home.progress, grantExclusive(cell));
    return acquire(cell, LOCK, options);
  }

  /** Takes the lock if it is free, and returns whether it did. */
  tryLock(): boolean {
    const { cell } = this;
    cell.check();
    if (cell.tryLockFast() || cell.attempt(LOCK, true)) return (home.held++, true);
    if (cell.ask(ChoicePoint.Broken, BROKEN)) throw broken(cell);
    return false;
  }

  /**
   * Releases the lock.
   *
   * @throws `ERR_NOT_HELD` if this thread does not hold it.
   */
  unlock(): void {
    this.cell.check();
    unlock(this.cell);
  }
}

/**
 * A lock for any number of readers, or one writer, among the threads of one rank. Readers queue
 * behind a writer that is kept waiting. It fails as a {@linkcode Mutex} does.
 */
export class RwLock extends Shareable {
  constructor() {
    super(0);
  }

  /** @internal */
  get kind(): string {
    return 'RwLock';
  }

  /** Takes the lock together with other readers. */
  read(options?: WaitOptions): Pending<Guard> {
    return acquire(this.cell, READ, options);
  }

  /** Takes the lock alone. */
  write(options?: WaitOptions): Pending<Guard> {
    return acquire(this.cell, WRITE, options);
  }
}
