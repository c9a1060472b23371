import { failure } from '../base/errors.js';
import { IN_NODE } from '../base/platform.js';
import { captureAsyncScope } from './async-scope.js';
import { drainMicrotasks, now, setImmediate } from './clock.js';
import { CoarseClock } from './coarse-clock.js';
import { type Direct, DirectStatus, NO_DIRECT, Register } from './direct.js';
import { Dispatcher, StepResult } from './dispatcher.js';
import { finished } from './finished.js';
import { BusyLoopGuard } from './busy-loop-guard.js';
import { IdleTimer } from './idle-timer.js';
import { LoggedAction, type Driven, type Ordering, orderingOf } from './hooks.js';
import { type Driver, type Operation, type Pending, type Status } from './request.js';
import { ThreadState, ThreadStateReporter } from './thread-state.js';
import { type Scheduler, HIDDEN } from './scheduler.js';
import { type Timer, Timers } from './timers.js';
import { tracer } from './trace-hooks.js';
import { PollResult, type Transport } from './transport.js';

// The event loop gets a turn this often, however busy the progress engine is.
const SLICE_MS = 1;
// Longer than a TCP round trip on loopback, so that one does not pay for the event loop.
const SPIN_MICROSECONDS = 40;
// Waking a sleeper costs 20 to 50 µs, so spinning much longer than this gains little.
const SPINS_BEFORE_SLEEP = 5;
// A prime, so that in a loop that mixes `await` and `wait()` the yields do not always fall on the
// same one.
export const STREAK_PER_CLOCK_READ = 31;
// A recorded run yields by count and not by the clock, since a regular pattern takes no room in the
// log. This is a prime too.
const STREAK_PER_YIELD = 61;
// Twice what an inbox holds, so a poll takes all that had arrived but does not follow an endless
// stream.
export const FRAMES_PER_POLL = 16384;
const MAX_BLOCK_MS = 200;

/** Whether a handler is running, and whether it still reads a frame in the transport's memory. */
export const Handler = { None: 0, Running: 1, HoldingFrame: 2 } as const;

/** Drives one JavaScript thread: from the event loop, and inside `wait`, `test` and `poll`. */
export class ProgressEngine implements Driver, Driven {
  readonly ordering: Ordering | undefined;
  readonly dispatcher: Dispatcher;
  readonly done: Pending<void> = finished(this, undefined, true);
  readonly direct: Direct;
  /** Operations that have finished within their calls since the clock was last read. */
  streak = 0;
  /** Set around the synchronous part of a handler. */
  handler: number = Handler.None;
  /** Why the progress engine has stopped, once it has. */
  ended: Error | undefined = undefined;
  /** Called now and then while this thread sleeps and only a frame could ever wake it. */
  onDormant: (() => void) | undefined = undefined;

  /** Called before each sleep of a `wait()`, and so several times a second while that lasts. */
  onBlocked: (() => void) | undefined = undefined;

  /**
   * Whether the engine is being driven from inside a call, so that no code behind an `await` can
   * run.
   */
  blocked = false;

  /** Set if this thread may never block. It names the thread in the error. */
  whyNoBlocking: string | undefined = IN_NODE ? undefined : 'a browser';
  readonly asyncScope = captureAsyncScope();

  readonly timers = new Timers();
  /** How many of the application's operations have a timeout running. */
  timeouts = 0;
  /** How many of the application's operations an AbortSignal may end. */
  signals = 0;

  private deferred: (() => void)[] = [];
  private scheduled = false;
  private readonly idleTimer = new IdleTimer(this);
  private isSliceOver = false;
  private spins = 0;
  private readonly clock = new CoarseClock();
  private lastYield = this.clock.time;
  private deferredDue = Infinity;
  private readonly busyLoopGuard = new BusyLoopGuard();
  private readonly threadState = new ThreadStateReporter();
  private onUnblocked: Set<() => void> | undefined = undefined;

  constructor(
    readonly transport: Transport,
    readonly scheduler: Scheduler,
    /** Called with an error that belongs to no operation. It is expected to call `stop`. */
    readonly fault: (error: unknown) => void,
  ) {
    this.ordering = orderingOf(scheduler);
    this.dispatcher = new Dispatcher(transport, scheduler);
    this.direct = this.dispatcher.direct;
    this.ordering?.attach(this);
    transport.onArrival = () => {
      if (!this.scheduled) this.loop();
    };
    this.wake();
  }

  stop(reason: Error): void {
    this.ended ??= reason;
    this.closeDirect();
    this.idleTimer.stop();
    this.ordering?.detach(this);
  }

  /** Call for an operation that the application will see finish in a turn of its own. */
  begin<O extends Operation<never> | Operation<unknown>>(operation: O): O {
    if (this.ordering !== undefined) this.ordering.begin(operation as Operation<unknown>);
    return operation;
  }

  /** Makes `action`, which concerns `operation`, a later turn. */
  schedule(operation: Operation<unknown>, action: () => void): void {
    this.scheduler.offer({ cause: HIDDEN - operation.ordinal, take: action });
    this.closeDirect();
    this.wake();
  }

  /**
   * Schedules `action` as a later turn. It may affect the application only through `play` or
   * `refuse`.
   */
  scheduleHidden(action: () => void): void {
    this.scheduler.offer({ cause: HIDDEN, take: action });
    this.closeDirect();
    this.wake();
  }

  /** Completes `operation` now. Call it only if this turn has not yet run application code. */
  play(operation: Operation<unknown>): void {
    if (this.ordering === undefined || this.ordering.allows(operation)) operation.play!();
  }

  /**
   * Fails an operation in a turn, where another run might not meet that failure, or might word it otherwise.
   */
  refuse(operation: Operation<unknown>, error: unknown): void {
    const isUnseen = operation.finished || this.ordering === undefined;
    if (isUnseen || this.ordering.allowsRefusal(operation, error)) operation.refuse(error);
  }

  complete<T>(operation: Operation<T>, value: T): void {
    this.schedule(operation, () => operation.succeed(value));
  }

  /** Runs `work` when no frame waits, or within a slice. The application must not see what it does. */
  defer(work: () => void): void {
    if (this.deferred.push(work) === 1) this.deferredDue = now() + SLICE_MS;
    this.wake();
  }

  /** Runs work that the application cannot see, after a delay. */
  after(milliseconds: number, work: () => void): Timer {
    this.wake();
    return this.timers.add(now() + milliseconds, work);
  }

  /**
   * Whether an operation with nothing to wait for finishes within its call. Now and then one does
   * not: a loop that awaits them would otherwise stay in microtasks, and starve everything else.
   */
  finishesAtOnce(): boolean {
    if (this.ordering === undefined)
      return ++this.streak < STREAK_PER_CLOCK_READ || !this.shouldYield();
    return this.ordering.atOnce(
      this.handler !== Handler.None ||
        (++this.streak % STREAK_PER_YIELD !== 0 && !this.isSliceOver),
    );
  }

  /**
   * Lets direct calls take frames, if nothing else is due before those, and returns whether it did.
   * The permission lasts until the dispatcher next asks for a frame, or a turn is scheduled.
   */
  openDirect(): boolean {
    const { direct, dispatcher } = this;
    const isOpen =
      direct !== NO_DIRECT &&
      this.handler === Handler.None &&
      this.ended === undefined &&
      (dispatcher.ready ?? this.ordering!.ready!).size === 0 &&
      dispatcher.lanes.allClear;
    direct.registers[Register.IsOpen] = isOpen ? 1 : 0;
    // Looking at the inbox switches the doorbell off, and only the loop switches it on again.
    if (isOpen) this.wake();
    return isOpen;
  }

  closeDirect(): void {
    this.direct.registers[Register.IsOpen] = 0;
  }

  /** Call when a direct call has found the slice over, so that the event loop comes next. */
  endSlice(): void {
    this.isSliceOver = true;
    // A later send that makes no direct call must not read the status that this call has left.
    this.direct.registers[Register.Status] = DirectStatus.Declined;
    this.clock.expire();
    this.streak = STREAK_PER_CLOCK_READ;
  }

  /** Whether the progress engine has returned to the event loop with nothing to do. */
  get isAsleep(): boolean {
    return !this.scheduled;
  }

  /** Whether a timer or I/O of the application is pending. False positives are possible. */
  mayWakeByItself(): boolean {
    return this.timeouts > 0 || this.transport.loopHasOtherWork();
  }

  /**
   * Handles credits and other control frames, for a sender that never lets the progress engine run.
   * It may overwrite the transport's `staging`.
   */
  drainControlFrames(): void {
    // Reading on would overwrite the frame that the handler holds, except in a replay, which copies
    // it.
    if (this.handler === Handler.HoldingFrame && !this.ordering?.isReplaying) return;
    this.wake();
    try {
      this.dispatcher.drainControlFrames(FRAMES_PER_POLL);
    } catch (error) {
      this.fault(error);
      throw error;
    }
  }

  /** Calls `Dispatcher.takeControlFrame`, for a direct call that has found another frame next. */
  takeControlFrame(): boolean {
    this.wake();
    try {
      return this.dispatcher.takeControlFrame();
    } catch (error) {
      this.fault(error);
      return false;
    }
  }

  /**
   * Handles or queues one frame, or else sleeps. This invalidates the frame being delivered, unless
   * it was kept.
   */
  waitForProgress(milliseconds: number): void {
    this.wake();
    if (this.dispatcher.drainControlFrames(1, SPIN_MICROSECONDS)) return;
    if (this.transport.pollResult !== PollResult.Moving) this.transport.block(milliseconds);
  }

  /** Blocks within a turn until `isOver`. That must not depend on any thread taking a turn. */
  progressUntil(isOver: () => boolean): void {
    while (!isOver()) {
      if (this.ended) throw this.ended;
      this.waitForProgress(Math.min(this.ordering?.beforeSleep() ?? Infinity, MAX_BLOCK_MS));
    }
  }

  /** Runs `action` when the event loop next drives the progress engine. */
  whenUnblocked(action: () => void): void {
    (this.onUnblocked ??= new Set()).add(action);
  }

  /**
   * Calls `listener` whenever this thread starts or stops waiting. The thread must be running now.
   */
  reportThreadState(listener: ((threadState: number) => void) | undefined): void {
    this.threadState.listen(listener);
    this.onDormant = listener && this.becomeDormant;
  }

  poll(operation?: Operation<unknown>): void {
    if (this.handler !== Handler.None) return this.busyLoopGuard.pollInHandler();
    if (!IN_NODE && operation) this.busyLoopGuard.testInBrowser();
    const { ordering } = this;
    const status = operation?.status;
    const outer = this.block(status);
    try {
      while (ordering?.owesTurn && !status?.finished) this.stepOrSleep(undefined, undefined);
      if (!ordering?.owesTurn) this.takeArrivals(status);
      ordering?.polled();
    } finally {
      this.unblock(status, outer, status?.finished === false && this.threadState.isSpinning());
    }
  }

  checkMayBlock(): void {
    if (this.whyNoBlocking !== undefined)
      throw failure('ERR_WOULD_BLOCK', `${this.whyNoBlocking} cannot wait(). Use await.`);
    if (this.handler === Handler.None) return;
    throw failure(
      'ERR_WOULD_BLOCK',
      'a handler cannot wait(), since handlers never run inside one another. ' +
        'Make it async and use await.',
    );
  }

  blockOn(operation: Operation<unknown>): void {
    const { status } = operation;
    const outer = this.block(status);
    tracer?.begin('wait', operation.describe());
    try {
      while (!status.finished) {
        if (this.ordering?.givesUp(operation)) throw this.wouldBlock(operation);
        this.stepOrSleep(operation, status);
      }
    } finally {
      tracer?.end();
      this.unblock(status, outer, false);
    }
  }

  stepUntil(isOver: () => boolean): void {
    const outer = this.block(undefined);
    try {
      while (!isOver()) this.stepOrSleep(undefined, undefined);
    } finally {
      this.unblock(undefined, outer, false);
    }
  }

  /** Makes sure that the event loop comes back to the progress engine. */
  wake(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    setImmediate(this.loop);
  }

  private takeArrivals(status: Status | undefined): void {
    for (let left = FRAMES_PER_POLL; left > 0 && !status?.finished; left--) {
      if (this.ended) throw this.ended;
      const step = this.step(0);
      // `poll()` waits for a large message in transit, since later messages queue behind it and the
      // next poll may be far off. `test()` does not, since it is soon called again.
      if (step >= StepResult.Inner || (step === PollResult.Moving && status === undefined))
        continue;
      if (this.deferred.length === 0 && this.timers.size === 0) return;
      // Deferred work waits for one spin here too: a message that has just been probed is then
      // received into its place, instead of being admitted and copied.
      const justAdded = this.deferredDue - now() > SLICE_MS - SPIN_MICROSECONDS / 1000;
      if ((justAdded && this.deferred.length > 0) || !this.runDeferredWork()) break;
    }
    if (this.timers.size > 0 || this.deferred.length > 0) this.catchUp(now());
  }

  private stepOrSleep(operation: Operation<unknown> | undefined, status: Status | undefined): void {
    if (this.ended !== undefined) throw this.ended;
    const { ordering, timers } = this;
    const step = this.step(SPIN_MICROSECONDS);
    if (step >= StepResult.Inner || step === PollResult.Moving) {
      if (status?.finished && timers.size === 0 && this.deferred.length === 0) return;
      return this.catchUp(this.clock.tick());
    }
    const maySleep = this.shouldSleep(step);
    this.threadState.set(maySleep && timers.size === 0 ? ThreadState.Dormant : ThreadState.Blocked);
    if (!maySleep) return;
    const wouldNeverReturn =
      operation?.selfDependency() !== undefined || (this.transport.isolated && timers.size === 0);
    if (wouldNeverReturn && !ordering?.isReplaying) throw this.wouldBlock(operation!);
    this.onBlocked?.();
    if (this.ended) return;
    this.transport.block(
      Math.min(
        timers.nextDeadline - this.clock.time,
        ordering?.beforeSleep() ?? Infinity,
        MAX_BLOCK_MS,
      ),
    );
  }

  private wouldBlock(operation: Operation<unknown>): Error {
    const waitReason = operation.selfDependency();
    const why = waitReason
      ? `it needs ${waitReason}, which cannot go on while this thread is blocked. Use await.`
      : 'outside run there is no other thread.';
    this.ordering?.act(LoggedAction.WouldBlock);
    return failure('ERR_WOULD_BLOCK', `wait() would never return: ${why}`);
  }

  /** Marks the thread as blocked, and returns the previous state for `unblock`. */
  private block(status: Status | undefined): boolean {
    const outer = this.blocked;
    this.blocked = true;
    // The event loop cannot have its turn, so an `await` gets the next chance to give it one.
    if (this.isSliceOver) this.startSlice();
    this.wake();
    status?.onAttend?.(true);
    return outer;
  }

  private unblock(status: Status | undefined, outer: boolean, stillWaits: boolean): void {
    this.blocked = outer;
    status?.onAttend?.(false);
    this.threadState.set(stillWaits ? ThreadState.Blocked : ThreadState.Running);
  }

  private readonly becomeDormant = (): void => this.threadState.set(ThreadState.Dormant);

  private readonly loop = (): void => {
    this.scheduled = true;
    let asleep = false;
    try {
      asleep = this.asyncScope.runInAsyncScope(this.runSlice, this);
    } finally {
      this.scheduled = false;
      this.ordering?.rested();
      tracer?.rested();
      if (asleep) this.idleTimer.start();
      else if (!this.ended) this.wake();
    }
  };

  /** Returns whether the thread may sleep until the doorbell rings. */
  private runSlice(): boolean {
    const start = (this.lastYield = this.clock.read());
    this.busyLoopGuard.count = 0;
    this.startSlice();
    while (this.ended === undefined) {
      if (this.onUnblocked !== undefined) this.runUnblocked();
      tracer?.idle();
      const step = this.step(SPIN_MICROSECONDS);
      if (step === StepResult.Turn) {
        tracer?.busy();
        if (this.threadState.hasListener) this.threadState.set(ThreadState.Running);
        if (this.ordering !== undefined) this.streak = 0;
        if (drainMicrotasks === undefined) {
          this.clock.tick();
          break;
        }
        drainMicrotasks();
      } else if (step === PollResult.Quiet || step === PollResult.Crowded) {
        this.threadState.set(ThreadState.Awaiting);
        return this.shouldSleep(step) && this.transport.arm();
      }
      if (this.clock.tick() - start >= SLICE_MS) break;
    }
    this.catchUp(this.clock.time);
    return false;
  }

  private startSlice(): void {
    this.isSliceOver = false;
    this.direct.registers[Register.Slice] = 1000 * SLICE_MS;
  }

  private runUnblocked(): void {
    for (const action of this.onUnblocked!) action();
    this.onUnblocked = undefined;
  }

  private step(spinMicroseconds: number): StepResult {
    try {
      const step = this.dispatcher.step(spinMicroseconds);
      if (step >= StepResult.Inner) this.spins = this.busyLoopGuard.count = 0;
      return step;
    } catch (error) {
      this.fault(error);
      return StepResult.Inner;
    }
  }

  /** Call when no frame waits. Runs deferred work, and tells whether it is time to sleep. */
  private shouldSleep(step: StepResult): boolean {
    if (this.runDeferredWork()) return false;
    return step === PollResult.Crowded || ++this.spins >= SPINS_BEFORE_SLEEP;
  }

  /** Runs deferred work that is overdue because frames keep coming. */
  private catchUp(time: number): void {
    if (time >= this.deferredDue || time >= this.timers.nextDeadline) this.runDeferredWork();
  }

  /** Runs deferred work and due timers. Returns whether there were any. */
  private runDeferredWork(): boolean {
    if (this.ended) return true;
    const { deferred } = this;
    if (deferred.length > 0) this.deferred = [];
    this.deferredDue = Infinity;
    try {
      for (const work of deferred) work();
      return this.timers.fire(this.clock.read()) || deferred.length > 0;
    } catch (error) {
      this.fault(error);
      return true;
    }
  }

  private shouldYield(): boolean {
    this.streak = 0;
    if (this.handler !== Handler.None) return false;
    const time = now();
    if (time - this.lastYield < SLICE_MS) return false;
    this.lastYield = time;
    this.clock.expire();
    return true;
  }
}
