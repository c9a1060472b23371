import { failure } from '../base/errors.js';
import { IN_NODE } from '../base/platform.js';
import { drainMicrotasks, now, setImmediate } from './clock.js';
import { CoarseClock } from './coarse-clock.js';
import { Dispatcher, Step } from './dispatcher.js';
import { finishedForGood } from './finished.js';
import { Futility } from './futility.js';
import { NightWatch } from './night-watch.js';
import { Deed, type Driven, type Ordering } from './ordering.js';
import { type Driver, type Operation, type Pending, type Status } from './pending.js';
import { Posture, PostureReport } from './posture.js';
import { type Scheduler, UNSEEN } from './scheduler.js';
import { type Timer, Timers } from './timers.js';
import { tracer } from './tracing.js';
import { Lull, type Transport } from './transport.js';

// The event loop gets a turn this often, however busy the pump is.
const SLICE_MS = 1;
// Longer than a TCP round trip on loopback, so that one does not pay for the event loop.
const SPIN_MICROSECONDS = 40;
// Waking a sleeper costs 20 to 50 µs, so spinning much longer than this gains little.
const SPINS_BEFORE_SLEEP = 5;
const STREAK_PER_CLOCK_READ = 32;
// While recording: by count and not by the clock, since what is regular takes no room in the log.
const STREAK_PER_BREATH = 64;
// Twice what an inbox holds: all that had arrived, but not an endless stream.
export const FRAMES_PER_POLL = 16384;
const LONGEST_BLOCK_MS = 200;

/** What the running handler allows. */
export const Handler = { None: 0, Running: 1, HoldingFrame: 2 } as const;

/** Drives one JavaScript thread: from the event loop, and inside `wait`, `test` and `poll`. */
export class Pump implements Driver, Driven {
  readonly ordering: Ordering | undefined;
  readonly dispatcher: Dispatcher;
  readonly done: Pending<void> = finishedForGood(this);
  /** Set around the synchronous part of a handler. */
  handler: number = Handler.None;
  /** Why nothing more moves, once that is so. */
  ended: Error | undefined = undefined;
  /** Called now and then while this thread sleeps and only a frame could ever wake it. */
  onDormant: (() => void) | undefined = undefined;

  /** Called before each sleep of a `wait()`, and so several times a second while that lasts. */
  onBlocked: (() => void) | undefined = undefined;

  /** Whether it is being driven from inside a call, so that no code behind an `await` can run. */
  blocked = false;

  readonly timers = new Timers();
  /** How many of the application's operations have a timeout running. */
  timeouts = 0;
  /** And how many a signal may end. */
  signals = 0;

  private chores: (() => void)[] = [];
  private serials = 0;
  private scheduled = false;
  private readonly nightWatch = new NightWatch(this);
  private spins = 0;
  private readonly clock = new CoarseClock();
  private streak = 0;
  private lastBreath = this.clock.time;
  private choresDue = Infinity;
  private readonly futility = new Futility();
  private readonly posture = new PostureReport();
  private readonly onUnblocked = new Set<() => void>();

  constructor(
    readonly transport: Transport,
    readonly scheduler: Scheduler,
    /** Told of an error that no operation can carry. It is expected to call `stop`. */
    readonly fault: (error: unknown) => void,
  ) {
    this.ordering = scheduler.ordering;
    this.dispatcher = new Dispatcher(transport, scheduler);
    this.ordering?.attach(this);
    transport.onArrival = () => {
      if (!this.scheduled) this.loop();
    };
    this.wake();
  }

  stop(reason: Error): void {
    this.ended ??= reason;
    this.nightWatch.stop();
    this.ordering?.detach(this);
  }

  nextSerial(): number {
    return ++this.serials;
  }

  /** Call for an operation that the application will see finish in a turn of its own. */
  begin<O extends Operation<never> | Operation<unknown>>(operation: O): O {
    if (this.ordering !== undefined) this.ordering.begin(operation as Operation<unknown>);
    return operation;
  }

  /** Makes `action`, which concerns `operation`, a later turn. */
  schedule(operation: Operation<unknown>, action: () => void): void {
    this.scheduler.offer({ cause: UNSEEN - operation.ordinal, take: action });
    this.wake();
  }

  /** Makes `action` a later turn, which shows the application nothing but by `cue` or `refuse`. */
  soon(action: () => void): void {
    this.scheduler.offer({ cause: UNSEEN, take: action });
    this.wake();
  }

  /** Call from a turn that has shown nothing so far. */
  cue(operation: Operation<unknown>): void {
    if (this.ordering === undefined || this.ordering.allows(operation)) operation.play!();
  }

  /** Like `cue`, for a failure that another run might not meet, or might word otherwise. */
  refuse(operation: Operation<unknown>, error: unknown): void {
    const isUnseen = operation.finished || this.ordering === undefined;
    if (isUnseen || this.ordering.allowsRefusal(operation, error)) operation.refuse(error);
  }

  complete<T>(operation: Operation<T>, value: T): void {
    this.schedule(operation, () => operation.succeed(value));
  }

  /** Runs `chore` at the next lull, or within a slice. The application must not see what it does. */
  later(chore: () => void): void {
    if (this.chores.push(chore) === 1) this.choresDue = now() + SLICE_MS;
    this.wake();
  }

  /** Like `later`, after a delay. */
  after(milliseconds: number, chore: () => void): Timer {
    this.wake();
    return this.timers.add(now() + milliseconds, chore);
  }

  /**
   * Whether an operation with nothing to wait for finishes within its call. Now and then one does
   * not: a loop that awaits them would otherwise stay in microtasks, and starve everything else.
   */
  finishesAtOnce(): boolean {
    if (this.ordering === undefined)
      return ++this.streak < STREAK_PER_CLOCK_READ || !this.needsBreath();
    return this.ordering.atOnce(
      this.handler !== Handler.None || ++this.streak % STREAK_PER_BREATH !== 0,
    );
  }

  /** Whether it has gone back to the event loop, with nothing to do. */
  get isAsleep(): boolean {
    return !this.scheduled;
  }

  /** Whether a timer or I/O of the application is pending. It may say so when none is. */
  mayWakeByItself(): boolean {
    return this.timeouts > 0 || this.transport.loopHasOtherWork();
  }

  /** Takes in credits and the like, for a sender that never lets the pump run. Uses `staging`. */
  absorb(): void {
    // In a replay every frame that a handler holds has been kept.
    if (this.handler === Handler.HoldingFrame && !this.ordering?.dictates) return;
    this.wake();
    try {
      this.dispatcher.absorb(FRAMES_PER_POLL);
    } catch (error) {
      this.fault(error);
      throw error;
    }
  }

  /** The frame that is being delivered does not outlast this, unless it has been kept. */
  tend(milliseconds: number): void {
    if (this.dispatcher.absorb(1, SPIN_MICROSECONDS)) return this.wake();
    if (this.transport.lull !== Lull.Moving) this.transport.block(milliseconds);
  }

  /** Waits, within a turn, for what needs no turn of any thread. */
  tendUntil(isOver: () => boolean): void {
    while (!isOver()) {
      if (this.ended) throw this.ended;
      this.tend(Math.min(this.ordering?.lull() ?? Infinity, LONGEST_BLOCK_MS));
    }
  }

  /** Runs `action` when the event loop next drives the pump. */
  whenUnblocked(action: () => void): void {
    this.onUnblocked.add(action);
  }

  /** Tells `listener` whenever this thread, which is running now, starts or stops waiting. */
  reportPosture(listener: ((posture: number) => void) | undefined): void {
    this.posture.listen(listener);
    this.onDormant = listener && this.lieDormant;
  }

  poll(operation?: Operation<unknown>): void {
    if (this.handler !== Handler.None) return this.futility.pollInHandler();
    if (!IN_NODE && operation) this.futility.testInBrowser();
    const { ordering } = this;
    const status = operation?.status;
    const outer = this.block(status);
    try {
      while (ordering?.owesTurn && !status?.finished) this.stepOrSleep(undefined, undefined);
      if (!ordering?.owesTurn) this.takeArrivals(status);
      ordering?.polled();
    } finally {
      this.unblock(status, outer, status?.finished === false && this.posture.isSpinning());
    }
  }

  checkMayBlock(): void {
    if (!IN_NODE) throw failure('ERR_WOULD_BLOCK', 'a browser cannot wait(). Use await.');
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

  /** Makes sure that the event loop comes back to the pump. */
  wake(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    setImmediate(this.loop);
  }

  private takeArrivals(status: Status | undefined): void {
    for (let left = FRAMES_PER_POLL; left > 0 && !status?.finished; left--) {
      if (this.ended) throw this.ended;
      const step = this.step(0);
      // Later messages wait behind a large one, and the next poll may be far off. A test is not.
      if (step >= Step.Inner || (step === Lull.Moving && status === undefined)) continue;
      if (this.chores.length === 0 && this.timers.size === 0) return;
      // Chores get the grace of a spin here too: a message that has just been probed is then
      // received into its place, instead of being admitted and copied.
      const justAdded = this.choresDue - now() > SLICE_MS - SPIN_MICROSECONDS / 1000;
      if ((justAdded && this.chores.length > 0) || !this.keepHouse()) break;
    }
    if (this.timers.size > 0 || this.chores.length > 0) this.catchUp(now());
  }

  private stepOrSleep(operation: Operation<unknown> | undefined, status: Status | undefined): void {
    if (this.ended !== undefined) throw this.ended;
    const { ordering, timers } = this;
    const step = this.step(SPIN_MICROSECONDS);
    if (step >= Step.Inner || step === Lull.Moving) {
      if (status?.finished && timers.size === 0 && this.chores.length === 0) return;
      return this.catchUp(this.clock.tick());
    }
    const sleepy = this.isSleepy(step);
    this.posture.set(sleepy && timers.size === 0 ? Posture.Dormant : Posture.Blocked);
    if (!sleepy) return;
    const isHopeless =
      operation?.obstacle() !== undefined || (this.transport.isolated && timers.size === 0);
    if (isHopeless && !ordering?.dictates) throw this.wouldBlock(operation!);
    this.onBlocked?.();
    if (this.ended) return;
    this.transport.block(
      Math.min(
        timers.nextDeadline - this.clock.time,
        ordering?.lull() ?? Infinity,
        LONGEST_BLOCK_MS,
      ),
    );
  }

  private wouldBlock(operation: Operation<unknown>): Error {
    const obstacle = operation.obstacle();
    const why = obstacle
      ? `it needs ${obstacle}, which cannot go on while this thread is blocked. Use await.`
      : 'outside run there is no other thread.';
    this.ordering?.act(Deed.WouldBlock);
    return failure('ERR_WOULD_BLOCK', `wait() would never return: ${why}`);
  }

  /** Returns what to pass to `unblock`. */
  private block(status: Status | undefined): boolean {
    const outer = this.blocked;
    this.blocked = true;
    this.wake();
    status?.onAttend?.(true);
    return outer;
  }

  private unblock(status: Status | undefined, outer: boolean, stillWaits: boolean): void {
    this.blocked = outer;
    status?.onAttend?.(false);
    this.posture.set(stillWaits ? Posture.Blocked : Posture.Running);
  }

  private readonly lieDormant = (): void => this.posture.set(Posture.Dormant);

  private readonly loop = (): void => {
    this.scheduled = true;
    let asleep = false;
    try {
      asleep = this.runSlice();
    } finally {
      this.scheduled = false;
      this.ordering?.rested();
      tracer?.rested();
      if (asleep) this.nightWatch.start();
      else if (!this.ended) this.wake();
    }
  };

  /** Returns whether the thread may sleep until the doorbell rings. */
  private runSlice(): boolean {
    const start = (this.lastBreath = this.clock.read());
    this.futility.count = 0;
    while (this.ended === undefined) {
      if (this.onUnblocked.size > 0) this.runUnblocked();
      tracer?.idle();
      const step = this.step(SPIN_MICROSECONDS);
      if (step === Step.Turn) {
        tracer?.busy();
        this.posture.set(Posture.Running);
        if (this.ordering !== undefined) this.streak = 0;
        if (drainMicrotasks === undefined) {
          this.clock.tick();
          break;
        }
        drainMicrotasks();
      } else if (step === Lull.Quiet || step === Lull.Crowded) {
        this.posture.set(Posture.Awaiting);
        return this.isSleepy(step) && this.transport.arm();
      }
      if (this.clock.tick() - start >= SLICE_MS) break;
    }
    this.catchUp(this.clock.time);
    return false;
  }

  private runUnblocked(): void {
    for (const action of this.onUnblocked) action();
    this.onUnblocked.clear();
  }

  private step(spinMicroseconds: number): Step {
    try {
      const step = this.dispatcher.step(spinMicroseconds);
      if (step >= Step.Inner) this.spins = this.futility.count = 0;
      return step;
    } catch (error) {
      this.fault(error);
      return Step.Inner;
    }
  }

  /** Uses a lull for chores, and tells whether it is time to sleep. */
  private isSleepy(step: Step): boolean {
    if (this.keepHouse()) return false;
    return step === Lull.Crowded || ++this.spins >= SPINS_BEFORE_SLEEP;
  }

  /** For when no lull comes. */
  private catchUp(time: number): void {
    if (time >= this.choresDue || time >= this.timers.nextDeadline) this.keepHouse();
  }

  /** Runs chores and due timers. Returns whether there were any. */
  private keepHouse(): boolean {
    if (this.ended) return true;
    const { chores } = this;
    if (chores.length > 0) this.chores = [];
    this.choresDue = Infinity;
    try {
      for (const chore of chores) chore();
      return this.timers.fire(this.clock.read()) || chores.length > 0;
    } catch (error) {
      this.fault(error);
      return true;
    }
  }

  private needsBreath(): boolean {
    this.streak = 0;
    if (this.handler !== Handler.None) return false;
    const time = now();
    if (time - this.lastBreath < SLICE_MS) return false;
    this.lastBreath = time;
    this.clock.expire();
    return true;
  }
}
