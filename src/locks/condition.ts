import { invalid } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import type { WaitReason } from '../core/wait-reason.js';
import { armTimeout, failIfAborted, hasWaitLimit, type WaitOptions } from '../core/timeout.js';
import { Operation, type Pending } from '../core/request.js';
import { ChoicePoint } from '../core/scheduler.js';
import { Acquire } from './acquire.js';
import type { Cell } from './cell.js';
import { home, homeDriver, type Wait } from './home.js';
import { LOCK, Mutex, notHeld, unlock } from './mutex.js';
import { Shareable } from './shareable.js';
import { Sleepers } from './sleepers.js';

const WHAT = 'the wait for a Condition';
const WAIT = new OptionNames<WaitOptions>('a Condition', { timeout: 0, signal: 0 });

/** One call of `until` or `next`, which is either asleep or reacquiring the mutex. */
class ConditionWait extends Operation<void> implements Wait {
  readonly ticket = home.ticketBase + this.serial;
  private attended = false;
  private relock: Acquire<unknown> | undefined = undefined;
  /** The caller's hold on the mutex, which it gets back. */
  private guard: object | undefined = undefined;
  private notified = false;
  /** The error of a timeout or an abort, which takes effect once the mutex is held again. */
  private pendingFailure: { error: unknown } | undefined = undefined;

  constructor(
    private readonly sleepers: Sleepers,
    private readonly mutex: Cell,
    private readonly predicate: (() => boolean) | undefined,
  ) {
    super(homeDriver);
    home.progress.begin(this);
    this.status.onAttend = (on) => {
      this.attended = on;
      this.relock?.attend(on);
    };
  }

  /** Called when a notification has come through the parking lot. */
  override play(): void {
    this.sleepers.logUse();
    this.wake(true);
  }

  override describe(): string {
    return this.relock ? '' : WHAT;
  }

  sleep(): void {
    this.notified = false;
    this.guard = this.mutex.guard;
    this.sleepers.add(this);
    home.addWait(this);
    unlock(this.mutex);
  }

  /** Wakes a sleeper that has been taken off the list of sleepers. */
  wake(notified: boolean): void {
    const relock = (this.relock = new Acquire<unknown>(this.mutex, LOCK));
    const { onPassedOver } = relock.queue;
    // If this thread cannot act on the notification, it passes that on to another waiter.
    const passOn = (): void => this.sleepers.notify(1);
    if (notified && this.sleepers.isShared) onPassedOver.add(passOn);
    this.notified = notified;
    home.removeWait(this);
    relock.watch(() => {
      onPassedOver.delete(passOn);
      if (this.attended) relock.attend(false);
      this.resume(relock);
    });
    relock.enqueue();
    if (this.attended) relock.attend(true);
  }

  waitReasons(): WaitReason[] {
    return [{ ...this.waitReason(), waiter: this }];
  }

  drop(): void {
    home.removeWait(this);
    this.sleepers.discard(this);
  }

  override abandon(): boolean {
    return true;
  }

  override fail(error: unknown): void {
    this.pendingFailure ??= { error };
    if (this.relock) return;
    const unnotified = home.progress.scheduler.answer(
      ChoicePoint.Withdrawn,
      this.sleepers.remove(this),
    );
    if (unnotified) this.wake(false);
  }

  /**
   * Drops the wait if blocking throws. Otherwise it would later take the mutex, which nobody would
   * unlock.
   */
  override wait(): void {
    try {
      super.wait();
    } catch (error) {
      if (this.finished || this.relock) throw error;
      this.drop();
      super.fail(error);
      this.result();
    }
  }

  override selfDependency(): string | undefined {
    return this.relock?.selfDependency();
  }

  private resume(relock: Acquire<unknown>): void {
    this.relock = undefined;
    try {
      relock.result();
      this.mutex.guard = this.guard;
      if (this.predicate ? this.predicate() : this.notified) this.succeed();
      else if (this.pendingFailure) super.fail(this.pendingFailure.error);
      else this.sleep();
    } catch (error) {
      super.fail(error);
    }
  }
}

/**
 * A condition variable for the threads of one rank. Both ways to wait need the mutex held, and hold
 * it again when they end, even after a timeout. Without the mutex they fail with `ERR_NOT_HELD`.
 *
 * @example
 * const [mutex, changed] = [new Mutex(), new Condition()];
 * let isReady = false;
 * setTimeout(() => ((isReady = true), changed.notify()), 5);
 * using _ = await mutex.lock();
 * await changed.until(mutex, () => isReady);
 * console.log('ready');
 * // prints: ready
 */
export class Condition extends Shareable {
  readonly #sleepers = new Sleepers(this.cell);

  constructor() {
    super(0);
  }

  /** @internal */
  get kind(): string {
    return 'Condition';
  }

  /** Releases the mutex until notified, again and again, until `predicate` holds. */
  until(mutex: Mutex, predicate: () => boolean, options?: WaitOptions): Pending<void> {
    if (typeof predicate !== 'function') throw invalid('predicate', 'a function', predicate);
    return this.#wait(mutex, predicate, options);
  }

  /** Releases the mutex until notified. Check afterwards: the notification may be stale. */
  next(mutex: Mutex, options?: WaitOptions): Pending<void> {
    return this.#wait(mutex, undefined, options);
  }

  /** Wakes the waiter that has waited longest. */
  notify(): void {
    this.cell.check();
    this.#sleepers.logUse();
    this.#sleepers.notify(1);
  }

  /** Wakes every waiter. */
  notifyAll(): void {
    this.cell.check();
    this.#sleepers.logUse();
    this.#sleepers.notify(Number.MAX_SAFE_INTEGER);
  }

  /** @internal */
  override moved(): void {
    this.#sleepers.share();
  }

  #wait(
    mutex: Mutex,
    predicate: (() => boolean) | undefined,
    options: WaitOptions | undefined,
  ): Pending<void> {
    if (!(mutex instanceof Mutex)) throw invalid('the first argument', 'a Mutex', mutex);
    const { cell } = mutex;
    WAIT.check(options);
    const isLimited = hasWaitLimit(options);
    this.cell.check();
    cell.check();
    if (cell.load() !== home.owner) throw notHeld(cell, 'wait on a Condition with');
    if (predicate?.()) return home.progress.done;
    if (isLimited) {
      const refused = new Operation<void>(homeDriver);
      if (failIfAborted(refused, options, WHAT)) return refused;
    }
    const wait = new ConditionWait(this.#sleepers, cell, predicate);
    wait.sleep();
    if (isLimited) armTimeout(home.progress, wait, options, WHAT);
    return wait;
  }
}
