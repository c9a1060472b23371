// A recorder that makes rare schedules likely.
//
// Some runs follow PCT (Burckhardt and others, 2010). Each source of turns has a random priority and
// a short lag, which change at a few random points. A turn may be held back by its source's lag, and
// of those that are due the highest goes first. Half of the threads also pause now and then before
// they send or use a lock. The other runs hold single messages, timers and completions of I/O for as
// long as the program's timeouts, which virtual time makes cheap.
//
// All this only slows things down, as a busy machine could, and each source keeps its own order. So
// every promise of order holds.
import { Fifo } from '../../base/fifo.js';
import { now } from '../../core/clock.js';
import { type Driven, LoggedAction } from '../../core/hooks.js';
import type { Operation } from '../../core/request.js';
import { type Turn, HIDDEN } from '../../core/scheduler.js';
import type { Order } from '../../engine/order.js';
import { addressOf, type Frame, isMessage, Kind, threadOf } from '../../wire/frame.js';
import type { CallbackSource, LiveTimer, Settings } from '../journal.js';
import { ClockName } from '../log/symbols.js';
import { BOARD_FD } from '../heartbeat.js';
import { seededRandom } from '../random.js';
import { Recorder } from '../recorder.js';
import type { Life } from '../recording.js';
import { LongHolds } from './long-holds.js';
import { strategyOf } from './strategy.js';
import { Counter, TimeBoard } from './time-board.js';
import { VirtualTime, VirtualTimer } from './virtual-time.js';

/**
 * Each run picks its longest lag from these. Code that V8 has not compiled takes about a
 * millisecond a step.
 */
const MAX_LAGS_MS = [2, 10, 40, 40, 160];
/**
 * Choices are disturbed most within this many events of a run's focus, a randomly chosen logical
 * time, and less and less beyond.
 */
const FOCUS_WIDTH = 64;
/**
 * The share of a thread's time that delays may take, beyond an allowance of FIRST_LAGS longest
 * lags.
 */
const MAX_DELAYED = 0.5;
const FIRST_LAGS = 5;
/**
 * A thread starts no long hold while earlier ones have taken more real time than this, plus the
 * share MAX_DELAYED.
 */
const FIRST_HOLDS_MS = 1000;
/**
 * An event at the run's focus keeps at least this share of the chance of a long hold, however
 * common its kind.
 */
const FOCUS_WEIGHT = 0.2;
/** How far past a timer's deadline a turn is held, which is enough for the timer to fire first. */
const PAST_TIMER_MS = 3;
const UNITS_PER_MS = { [ClockName.Date]: 1, [ClockName.Performance]: 1e3, [ClockName.Hrtime]: 1e6 };

interface TurnSource {
  priority: number;
  lag: number;
  readonly turns: Fifo<{ readonly turn: Turn; readonly due: number }>;
}

export class Explorer extends Recorder {
  private readonly random: () => number;
  private readonly longestLag: number;
  private readonly focus: number;
  /**
   * Whether this run holds turns back. If not, threads only pause, an effect that delayed messages
   * would mask.
   */
  private readonly holds: boolean;
  /** Whether held turns come due together, so that their handlers overlap. */
  private readonly bunches: boolean;
  /** Whether this thread pauses. Only some do, or all would stay in step. */
  private readonly isSlow: boolean;
  /**
   * The sources of turns, by sender. A thread's own completions are one source, so they keep their
   * order too.
   */
  private readonly sources = new Map<number, TurnSource>();
  private readonly offering = new Set<TurnSource>();
  private readonly since = now();
  private delayed = 0;
  private readonly board: TimeBoard;
  private readonly clock: VirtualTime;
  private readonly longHolds: LongHolds | undefined;
  /**
   * The logical time from which messages to this thread are held until just after its next timer.
   */
  private lateFrom = Infinity;
  /**
   * From this logical time on, `lateFrom` is set if this thread is the job's first to send from a
   * timer.
   */
  private candidateFrom = Infinity;
  private isInTimer = false;
  private isReceiving = false;
  /**
   * The virtual time at which the last long hold ends, and the real time that long holds have
   * taken.
   */
  private heldUntil = 0;
  private heldFor = 0;
  private lastLook = now();
  /** The kind of the frame that is about to be offered. */
  private frameKind = '';
  /** The numbers of the callbacks whose real asynchronous work is under way. */
  private readonly working = new Set<number>();
  private hasJoined = false;
  /**
   * While the rank waits for the others to leave the job, the number of the callback that ends the
   * wait.
   */
  leaving: number | undefined = undefined;
  private readonly heldCallbacks = new Set<number>();
  /** Timers keep their order, so those that fire after a held timer queue behind it here. */
  private readonly heldTimers: { callback: number; action: () => void }[] = [];

  constructor(settings: Settings, life: Life) {
    super(settings, life);
    const { seed, run, events, maxDelay, isOnOneHost } = settings.explore!;
    const shared = seededRandom([seed, run, 0, 0]);
    this.longestLag = Math.min(MAX_LAGS_MS[Math.floor(shared() * MAX_LAGS_MS.length)], maxDelay);
    // Half of the runs look at the start or the end, where most races are.
    const place = shared();
    this.focus = events * (place < 0.3 ? 0 : place < 0.5 ? 1 : shared());
    const mode = shared();
    this.bunches = mode < 0.25;
    this.holds = mode < 0.7;
    this.random = seededRandom([seed, run, this.identity, life.generation + 1]);
    this.isSlow = this.random() < 0.5;
    const strategy = strategyOf(settings.explore!);
    const holdsLong = strategy === 'longest' || strategy === 'like-timer';
    this.longHolds = holdsLong
      ? new LongHolds(settings.explore!, strategy === 'like-timer', shared, this.random)
      : undefined;
    if (strategy === 'after-timer') {
      const from = shared() < 0.6 ? 0 : this.focus;
      const isChosen = Math.floor(shared() * settings.size) === life.rank;
      // A thread that sends from a timer is likely to put a timeout on the answer too.
      if (isOnOneHost && shared() < 0.5) this.candidateFrom = from;
      else if (isChosen) this.lateFrom = from;
      this.holds = this.isSlow = false;
    }
    this.board = new TimeBoard(isOnOneHost ? BOARD_FD : undefined);
    this.clock = new VirtualTime(
      this.board,
      isOnOneHost ? settings.size : undefined,
      life.thread === 0,
      this,
    );
  }

  get engine(): Driven | undefined {
    return this.isInJob ? this.progress : undefined;
  }

  get isWorking(): boolean {
    const waitsOutside = this.working.size > 0 || this.openSources > 0;
    return waitsOutside || this.holding !== undefined || this.receiver?.isPulling === true;
  }

  get steps(): number {
    return this.receiver?.activity.steps ?? 0;
  }

  override directFor(): undefined {
    return undefined;
  }

  override takes(): boolean {
    return false;
  }

  override offer(turn: Turn): void {
    const cause = Math.max(turn.cause, HIDDEN);
    const source = this.sources.get(cause) ?? { ...this.drawPriority(), turns: new Fifo() };
    if (this.disturbs(0.1)) Object.assign(source, this.drawPriority());
    // What a thread sends itself has arrived by the time that the call returns.
    const isOwn = cause === addressOf(this.life.rank, this.life.thread);
    this.clock.markBusy();
    const time = this.clock.now;
    const delay = isOwn ? 0 : this.delayOfTurn(turn, source, time);
    if (delay > 0) {
      this.clock.hold(delay);
      this.progress?.after(delay, () => {});
    }
    source.turns.push({ turn, due: time + delay });
    this.sources.set(cause, source);
    this.offering.add(source);
  }

  override attach(progress: Driven): void {
    super.attach(progress);
    if (!this.isInJob) return;
    this.hasJoined = true;
    this.clock.start();
  }

  override detach(): void {
    super.detach();
    this.sources.clear();
    this.offering.clear();
  }

  override atOnce(live: boolean): boolean {
    return super.atOnce(live && (this.progress?.handler !== 0 || !this.disturbs(0.25)));
  }

  override sending(...message: Parameters<Recorder['sending']>): number {
    const [to, kind, key] = message;
    this.maybePause(0.15, `send ${kind} ${key}`);
    if (this.isInTimer && this.time >= this.candidateFrom) {
      this.candidateFrom = Infinity;
      if (Atomics.add(this.board.counters, Counter.TimerSenders, 1) === 0) this.lateFrom = 0;
    }
    if (kind === Kind.Spawn) Atomics.add(this.board.counters, Counter.Unstarted, 1);
    else if (threadOf(to) === 0) Atomics.add(this.board.counters, Counter.InFlight, 1);
    return super.sending(...message);
  }

  override causeOf(frame: Frame): number {
    this.frameKind = `${frame.source} ${frame.kind} ${frame.key}`;
    const cause = super.causeOf(frame);
    // This method is called for each frame as it arrives, and again in its turn. Only the first
    // counts.
    const isCounted =
      cause !== HIDDEN && isMessage(frame.kind as Kind) && frame.kind !== Kind.Spawn;
    if (isCounted && !this.isReceiving && this.life.thread === 0)
      Atomics.sub(this.board.counters, Counter.InFlight, 1);
    return cause;
  }

  override receiving(frame: Frame): void {
    if (frame.kind === Kind.Spawn && this.life.thread !== 0)
      Atomics.sub(this.board.counters, Counter.Unstarted, 1);
    this.isReceiving = true;
    super.receiving(frame);
    this.isReceiving = false;
  }

  override overhear(frame: Frame): void {
    this.clock.markBusy();
    super.overhear(frame);
  }

  override polled(): void {
    this.clock.tick('poll');
    super.polled();
  }

  override beforeSleep(): number {
    return this.clock.tick('wait');
  }

  override readClock(clock: number, read: () => number): number {
    this.clock.tick('poll');
    return super.readClock(clock, () => read() + this.clock.offset * UNITS_PER_MS[clock as 0]);
  }

  override startTimer(action: () => void, delay: number | undefined, repeats: boolean): LiveTimer {
    const timer = new VirtualTimer(this.clock.timers, action, delay, repeats);
    this.timeoutSet(timer.delay);
    return timer;
  }

  override timeoutSet(milliseconds: number): void {
    this.board.noteDuration(milliseconds);
  }

  override started(callback: number, action: LoggedAction): void {
    const isLeaving = action === LoggedAction.Job && this.progress === undefined && this.hasJoined;
    if (isLeaving) this.leaving = callback;
    else this.working.add(callback);
    this.hasJoined &&= !isLeaving;
  }

  override happen(callback: number, action: () => void, source?: CallbackSource): void {
    const { clock, heldCallbacks } = this;
    this.working.delete(callback);
    if (callback === this.leaving) this.leaving = undefined;
    // An interval that fires again while it is held runs only once.
    if (heldCallbacks.has(callback)) return;
    clock.markBusy();
    const held = { callback, action };
    if (source === 'timer' && this.heldTimers.length > 0) {
      heldCallbacks.add(callback);
      return void this.heldTimers.push(held);
    }
    const delay = source && this.isInJob ? this.delayOfCallback(source) : 0;
    this.isInTimer = source === 'timer';
    if (delay === 0) return super.happen(callback, action);
    const queue = source === 'timer' ? this.heldTimers : [];
    heldCallbacks.add(callback);
    queue.push(held);
    clock.hold(delay);
    const release = (): void => {
      for (const each of queue.splice(0)) {
        clock.markBusy();
        if (heldCallbacks.delete(each.callback)) super.happen(each.callback, each.action);
      }
    };
    void new VirtualTimer(clock.timers, release, delay);
  }

  override forget(callback: number): void {
    this.heldCallbacks.delete(callback);
    super.forget(callback);
  }

  override close(): void {
    this.clock.leave();
    super.close();
  }

  override touch<T>(order: Order, action: () => T): T {
    this.maybePause(0.7, 'use');
    return super.touch(order, action);
  }

  override attempt(
    order: Order,
    take: (due: boolean) => boolean,
    waiter?: Operation<unknown>,
  ): boolean {
    this.maybePause(0.7, 'use');
    return super.attempt(order, take, waiter);
  }

  protected override pick(): Turn | undefined {
    let best: TurnSource | undefined;
    const time = this.clock.now;
    for (const source of this.offering)
      if (source.turns.peek()!.due <= time && source.priority > (best?.priority ?? -1))
        best = source;
    if (!best) return undefined;
    this.isInTimer = false;
    this.clock.markBusy();
    if (best.turns.size === 1) this.offering.delete(best);
    // The priority decays, so that no source starves the others.
    best.priority *= 0.98;
    return best.turns.shift()!.turn;
  }

  private drawPriority(): Pick<TurnSource, 'priority' | 'lag'> {
    const { random } = this;
    return { priority: random(), lag: random() < 0.5 ? 0 : this.longestLag };
  }

  /** How near this thread is to the run's focus: 1 at the focus, and falling towards 0. */
  private get nearness(): number {
    return 1 / (1 + Math.abs(this.time - this.focus) / FOCUS_WIDTH);
  }

  private disturbs(chance: number): boolean {
    return this.random() < chance * this.nearness;
  }

  /**
   * Returns `lag` with some chance, and otherwise 0. Like all the delays below, it is in
   * milliseconds.
   */
  private shortDelay(lag: number, chance: number): number {
    const delay = this.disturbs(chance) ? lag : 0;
    if (this.delayed > FIRST_LAGS * this.longestLag + MAX_DELAYED * (now() - this.since)) return 0;
    this.delayed += delay;
    return delay;
  }

  /** Gives `delay` unless long holds have taken too much real time. */
  private withinBudget(delay: number): number {
    const time = now();
    if (this.heldUntil > 0) this.heldFor += time - this.lastLook;
    if (this.heldUntil <= this.clock.now) this.heldUntil = 0;
    this.lastLook = time;
    if (delay === 0 || this.heldFor > FIRST_HOLDS_MS + MAX_DELAYED * (time - this.since)) return 0;
    this.heldUntil = Math.max(this.heldUntil, this.clock.now + delay);
    return delay;
  }

  private longDelay(kind: string, share = 1): number {
    const isCandidate = this.random() < share;
    return this.withinBudget(
      isCandidate ? this.longHolds!.delayOf(kind, FOCUS_WEIGHT * this.nearness) : 0,
    );
  }

  private delayPastTimer(): number {
    const next =
      Math.min(this.clock.timers.nextDeadline, this.progress!.timers.nextDeadline) - now();
    // During a hold, the next timer may be the one that ends it, and not the program's. The delay
    // then lasts until that end.
    const delay =
      this.heldUntil > this.clock.now
        ? this.heldUntil - this.clock.now
        : Math.max(next, 0) + PAST_TIMER_MS;
    return this.withinBudget(delay <= this.settings.explore!.maxDelay ? delay : 0);
  }

  private delayOfTurn({ cause }: Turn, source: TurnSource, time: number): number {
    if (this.time >= this.lateFrom) return cause > HIDDEN ? this.delayPastTimer() : 0;
    if (this.longHolds) {
      if (cause === HIDDEN) return 0;
      return cause < HIDDEN ? this.longDelay('completion', 0.3) : this.longDelay(this.frameKind);
    }
    if (!this.holds || (this.bunches && cause <= HIDDEN)) return 0;
    const lag = this.bunches
      ? this.longestLag - (time % this.longestLag)
      : source.lag * (0.5 + this.random() / 2);
    return this.shortDelay(lag, 1);
  }

  private delayOfCallback(source: CallbackSource): number {
    const isTimer = source === 'timer';
    if (this.time >= this.lateFrom) return isTimer ? 0 : this.delayPastTimer();
    if (this.longHolds) return this.longDelay(source, isTimer ? 0.3 : 1);
    return this.shortDelay(this.longestLag * this.random(), this.holds && !isTimer ? 0.3 : 0);
  }

  private maybePause(chance: number, kind: string): void {
    if (!this.isSlow) return;
    const delay = this.longHolds
      ? this.longDelay(kind, chance)
      : this.shortDelay(this.longestLag * (0.5 + this.random() / 2), chance);
    if (delay > 0) this.clock.pause(delay);
  }
}
