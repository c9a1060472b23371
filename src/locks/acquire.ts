// Waiting for a lock, a permit or a count.
//
// The light threads of one OS thread wait in a queue of their own, and the OS thread parks once for
// all of them. Nothing is ever handed to a waiter from outside: it takes the object itself, in a
// turn, and only if it can go on at once.
import { failure } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import { Fifo } from '../base/fifo.js';
import { BROKEN } from '../engine/addon.js';
import { atOnce } from '../core/at-once.js';
import { now } from '../core/clock.js';
import type { WaitReason } from '../core/wait-reason.js';
import { armTimeout, failIfAborted, hasWaitLimit, type WaitOptions } from '../core/timeout.js';
import { Operation, type Pending } from '../core/request.js';
import type { ProgressEngine } from '../core/progress.js';
import { addressOf, placeOf } from '../wire/frame.js';
import { type Cell, type Mode, UNAVAILABLE, type Waiters } from './cell.js';
import { home, homeDriver, type Wait } from './home.js';

// This is longer than a thread must wait before the addon gives it priority.
const RETRY_MS = 2;

export interface AcquireMode<T> extends Mode {
  /** Names the operation in errors and reports, as in 'Mutex.lock'. */
  readonly title: string;
  /** Called once the object is acquired. Returns the operation's result. */
  granted(cell: Cell): T;
  /** Whether this thread's own hold on the object prevents the acquire. */
  isSelfBlocked(cell: Cell): boolean;
}

const ACQUIRE = new OptionNames<WaitOptions>('an acquire', { timeout: 0, signal: 0 });

export function acquire<T>(
  cell: Cell,
  mode: AcquireMode<T>,
  options: WaitOptions | undefined,
): Pending<T> {
  const { progress } = home;
  cell.check();
  ACQUIRE.check(options);
  const isLimited = options !== undefined && hasWaitLimit(options);
  const mayTry =
    !progress.blocked &&
    (cell.waiters === undefined || cell.waiters.size === 0) &&
    !options?.signal?.aborted;
  if (mayTry && cell.attempt(mode, false)) return atOnce(progress, mode.granted(cell));
  const waiter = new Acquire(cell, mode);
  if (isLimited && failIfAborted(waiter, options, mode.title)) return waiter;
  waiter.enqueue();
  if (isLimited) armTimeout(progress, waiter, options, mode.title);
  return waiter;
}

export function broken(cell: Cell): Error {
  return failure(
    'ERR_LOCK_ABANDONED',
    `a thread ended or was killed while it held this ${cell.facade.constructor.name}, so what that ` +
      'guards may be half changed.',
  );
}

export class Acquire<T> extends Operation<T> {
  queued = false;
  readonly since = now();
  readonly queue: WaitQueue;

  constructor(
    private readonly cell: Cell,
    readonly mode: AcquireMode<T>,
  ) {
    super(homeDriver);
    home.progress.begin(this);
    this.queue = (cell.waiters ??= new WaitQueue(cell)) as WaitQueue;
    this.status.onAttend = (on) => this.queue.attend(this as Acquire<unknown>, on);
  }

  enqueue(): void {
    this.queue.add(this as Acquire<unknown>);
  }

  override withdraw(): boolean {
    if (!this.queued) return false;
    this.queue.remove(this as Acquire<unknown>);
    this.queue.review();
    return true;
  }

  override selfDependency(): string | undefined {
    if (!this.queued || !this.mode.isSelfBlocked(this.cell)) return undefined;
    return `a ${this.cell.facade.constructor.name} that is held by a light thread of this same OS thread`;
  }

  override wait(): T {
    return this.waitOrCancel();
  }

  override describe(): string {
    return this.queued ? this.mode.title : '';
  }

  /** Grants the acquire, because the recording says that it is granted now. */
  override play(): void {
    this.cell.attempt(this.mode, true);
    this.grant();
  }

  grant(): void {
    this.queue.served(this as Acquire<unknown>);
    this.succeed(this.mode.granted(this.cell));
  }

  override refuse(error: unknown): void {
    this.queue.served(this as Acquire<unknown>);
    this.fail(error);
  }
}

class WaitQueue implements Waiters, Wait {
  size = 0;
  /**
   * Callbacks that run once if this thread cannot serve the queue, because it is blocked elsewhere
   * or ends.
   */
  readonly onPassedOver = new Set<() => void>();
  private readonly all = new Fifo<Acquire<unknown>>();
  /** The acquires that this thread is in `wait()` or `test()` for. */
  private attended: Acquire<unknown>[] = [];
  private parked = false;
  private isRetryScheduled = false;
  private scheduledOn: ProgressEngine | undefined = undefined;

  constructor(private readonly cell: Cell) {}

  add(waiter: Acquire<unknown>): void {
    waiter.queued = true;
    this.all.push(waiter);
    if (++this.size === 1) home.addWait(this);
    this.review();
  }

  remove(waiter: Acquire<unknown>): void {
    waiter.queued = false;
    if (--this.size === 0) {
      home.removeWait(this);
      this.leave();
    }
    if (this.all.peek() === waiter) this.all.shift();
    if (this.all.size > 2 * this.size + 16) this.all.retain(({ queued }) => queued);
  }

  served(waiter: Acquire<unknown>): void {
    this.remove(waiter);
    this.leave();
    if (this.cell.load() !== home.owner) this.review();
  }

  attend(waiter: Acquire<unknown>, on: boolean): void {
    if (!on) return void (this.attended = []);
    this.attended.push(waiter);
    this.review();
  }

  waitReasons(rank: number): WaitReason[] {
    const state = this.cell.load();
    // Only a lock that one thread holds alone has a state below zero.
    const holder = state < 0 && state !== BROKEN ? -1 - state : undefined;
    const on = holder === undefined ? undefined : addressOf(rank, holder);
    const who = state === home.owner ? 'this same thread' : placeOf(rank, holder ?? 0);
    const waiters = this.all.toArray().filter(({ queued }) => queued);
    return waiters.map((waiter) => ({
      text: on === undefined ? waiter.mode.title : `${waiter.mode.title}, held by ${who}`,
      on,
      waiter,
    }));
  }

  drop(): void {
    for (const waiter of this.all.toArray()) if (waiter.queued) this.remove(waiter);
    this.runPassedOver();
  }

  readonly review = (): void => {
    const { progress } = home;
    if (this.size === 0 || this.scheduledOn === progress || progress.ordering?.isReplaying) return;
    this.scheduledOn = progress;
    progress.scheduleHidden(this.serve);
  };

  private first(): Acquire<unknown> | undefined {
    while (this.all.peek()?.queued === false) this.all.shift();
    return this.all.peek();
  }

  private readonly serve = (): void => {
    const { cell } = this;
    const { progress } = home;
    this.scheduledOn = undefined;
    if (this.size === 0) return;
    // A light thread cannot go on while its OS thread is blocked, so it would only hold others up.
    const waiter = progress.blocked ? this.attended.find(({ queued }) => queued) : this.first();
    if (!waiter) return this.passOver(progress);

    const { mode } = waiter;
    if (
      cell.attempt(mode, false, waiter) ||
      (this.park(waiter) && cell.attempt(mode, false, waiter))
    )
      waiter.grant();
    else if (cell.load() === BROKEN) progress.refuse(waiter, broken(cell));
    else this.retryLaterIfNeeded(progress, waiter);
  };

  /** Parks this thread on the lock and returns true, if another thread could release it. */
  private park({ since, mode }: Acquire<unknown>): boolean {
    const { cell } = this;
    const { lot } = cell;
    if (!lot || cell.load() === home.owner) return false;
    lot.park(cell.shared!.id, mode.competes ? Math.ceil((now() - since) * 1000) : 0);
    return (this.parked = true);
  }

  private leave(): void {
    if (this.parked) this.cell.lot?.leave(this.cell.shared!.id);
    this.parked = false;
  }

  private passOver(progress: ProgressEngine): void {
    this.leave();
    progress.whenUnblocked(this.review);
    this.runPassedOver();
  }

  private runPassedOver(): void {
    for (const action of this.onPassedOver) {
      this.onPassedOver.delete(action);
      action();
    }
  }

  /**
   * Sets a timer to retry in the two cases in which no release may wake this thread: it defers to a
   * thread that has priority, or it waits behind readers.
   */
  private retryLaterIfNeeded(progress: ProgressEngine, { mode, since }: Acquire<unknown>): void {
    const { cell } = this;
    if (this.isRetryScheduled || !this.parked || !mode.competes) return;
    const state = cell.load();
    const defersToHeir = mode.next(state) !== UNAVAILABLE;
    // Overlapping readers never free the lock, so a writer must retry to claim priority.
    const behindReaders = state > 0 && now() - since < 2 * RETRY_MS;
    if (!defersToHeir && !behindReaders) return;
    this.isRetryScheduled = true;
    progress.after(RETRY_MS, () => {
      this.isRetryScheduled = false;
      cell.lot?.passOver(cell.shared!.id);
      this.review();
    });
  }
}
