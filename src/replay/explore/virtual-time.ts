// Time in an explored job: real time, plus an offset that all of its threads share.
//
// Every thread looks at the board each millisecond. When all are idle, the offset jumps to the next
// timer, or to the end of the next hold. To the program a jump is a moment in which the whole
// machine stood still, so it can break no promise, even if it comes too early.
import { clearTimeout, now, pause, setIdleInterval, setTimeout } from '../../core/clock.js';
import type { Driven } from '../../core/hooks.js';
import { type Timer, Timers } from '../../core/timers.js';
import type { LiveTimer } from '../journal.js';
import {
  Counter,
  GONE,
  MAX_SLOTS,
  NOT_IDLE,
  Shared,
  Slot,
  SLOT_FIELDS,
  type TimeBoard,
} from './time-board.js';

const TICK_MS = 1;
/** A frame that is on its way arrives within two ticks. A long jump waits longer, to be sure. */
const [IDLE_TICKS, IDLE_TICKS_FOR_LONG_JUMP, LONG_JUMP_MS] = [2, 5, 200];
/**
 * After this many jumps within one hold, the program is taken to be polling. Each jump then covers
 * this share of the time skipped so far.
 */
const [JUMPS_BEFORE_LEAPS, LEAP_SHARE] = [12, 0.4];
/** How long a hold waits for an idle moment: while threads poll, and while one computes or does I/O. */
const [POLLING_TIMEOUT_MS, WORKING_TIMEOUT_MS] = [30, 2000];
/** A forced jump skips this share of a hold. In the rest, other threads can act on the new time. */
const FORCED_SHARE = 0.9;
/** Virtual time never jumps beyond this offset: a timer that far off is not meant to fire. */
const MAX_OFFSET_MS = 24 * 3600_000;
const MAX_TIMER_MS = 2 ** 31 - 1;

/** What the clock asks of its thread. */
export interface Timed {
  /** The progress engine of the job, while there is one. */
  readonly engine: Driven | undefined;
  /** Set while the thread only waits for the other ranks to leave the job. */
  readonly leaving: unknown;
  /** Whether I/O or an import is under way. */
  readonly isWorking: boolean;
  /** Steps of collectives that the thread has sent, less those that it has received. */
  readonly steps: number;
}

/** Where a tick comes from, which decides what can end the thread's wait. */
type TickOrigin = 'loop' | 'wait' | 'pause' | 'poll';

export class VirtualTime {
  /** The offset of virtual time, as this thread last saw it. */
  offset = 0;
  /** The program's timers. Their deadlines are in real time, and move with each jump. */
  readonly timers = new Timers();
  private readonly holds = new Timers();
  private readonly slot: Float64Array;
  private hasStarted = false;
  private wasBusy = true;
  private lastTick = 0;
  /** Since when a hold has waited for a jump, and each thread's FreeTicks halfway through that. */
  private waitingSince = now();
  private freeTicks: number[] = [];
  private isForcing = false;

  constructor(
    private readonly board: TimeBoard,
    /**
     * The number of ranks, or undefined if they do not share the board and so must keep to real
     * time.
     */
    private readonly ranks: number | undefined,
    isMain: boolean,
    private readonly thread: Timed,
  ) {
    const index = Math.min(Atomics.add(board.counters, Counter.Slots, 1), MAX_SLOTS - 1);
    this.slot = board.slots.subarray(index * SLOT_FIELDS, (index + 1) * SLOT_FIELDS);
    this.slot[Slot.IdleAt] = NOT_IDLE;
    if (isMain) Atomics.add(board.counters, Counter.Mains, 1);
    this.offset = board.shared[Shared.Offset];
  }

  get now(): number {
    return now() + this.offset;
  }

  /** Call as the thread joins a job. Until then it counts as busy. */
  start(): void {
    if (this.ranks !== undefined && !this.hasStarted)
      setIdleInterval(() => this.tick('loop'), TICK_MS);
    this.hasStarted = true;
  }

  /**
   * Call before the thread runs the program's code, which must not see an earlier time than another
   * thread has seen.
   */
  markBusy(): void {
    this.wasBusy = true;
    this.slot[Slot.IdleAt] = NOT_IDLE;
    this.catchUp();
  }

  /**
   * Registers a hold of this length, so that time may jump to its end. The caller must release what
   * it holds.
   */
  hold(milliseconds: number): void {
    const { shared } = this.board;
    if (this.holds.size === 0) this.waitingSince = now();
    this.holds.add(now() + milliseconds, () => {
      this.isForcing = false;
      // What was held is about to run, so a jump to the next timeout would be too early.
      this.wasBusy = true;
    });
    shared[Shared.LongestHold] = Math.max(shared[Shared.LongestHold], milliseconds);
  }

  /** Blocks this thread. */
  pause(milliseconds: number): void {
    const end = this.now + milliseconds;
    for (this.hold(milliseconds); this.now < end; this.tick('pause'))
      pause(Math.min(TICK_MS, end - this.now));
    this.markBusy();
  }

  leave(): void {
    this.slot[Slot.IdleAt] = GONE;
  }

  /**
   * Publishes the thread's state and jumps if possible. Returns how long the thread may sleep
   * before the next tick.
   */
  tick(place: TickOrigin): number {
    if (this.ranks === undefined) return Infinity;
    const time = now();
    if (place === 'loop' || time - this.lastTick >= TICK_MS / 2) {
      this.lastTick = time;
      this.catchUp();
      this.holds.fire(time);
      if (place === 'poll') this.wasBusy = true;
      if (this.publish(place, time)) this.jumpIfAllIdle();
      if (this.holds.size > 0) this.forceJumpIfDue(time);
      this.catchUp();
    }
    if (place === 'loop') this.timers.fire(now());
    return TICK_MS;
  }

  private catchUp(): void {
    const jump = this.board.shared[Shared.Offset] - this.offset;
    if (jump <= 0) return;
    const { engine } = this.thread;
    this.offset += jump;
    this.waitingSince = now();
    for (const timers of [this.timers, this.holds, engine?.timers]) timers?.advance(jump);
    engine?.wake();
  }

  /** Writes this thread's state to its slot, and returns whether the thread is idle. */
  private publish(place: TickOrigin, time: number): boolean {
    const { slot, thread, board } = this;
    const { engine, isWorking } = thread;
    const next = Math.min(
      this.holds.nextDeadline,
      place === 'loop' && engine ? this.timers.nextDeadline : Infinity,
      place === 'pause' ? Infinity : (engine?.timers.nextDeadline ?? Infinity),
    );
    // The thread is marked busy before its deadlines change, or another thread might jump by them.
    if (this.wasBusy) slot[Slot.IdleAt] = NOT_IDLE;
    slot[Slot.NextTimer] = this.offset + next - time;
    slot[Slot.NextHold] = this.offset + this.holds.nextDeadline - time;
    slot[Slot.Steps] = thread.steps;
    if (!isWorking) slot[Slot.FreeTicks]++;
    if (this.wasBusy) Atomics.add(board.counters, Counter.Activity, 1);
    const isIdle = !this.wasBusy && !isWorking && (engine ?? thread.leaving) !== undefined;
    const activity = Atomics.load(board.counters, Counter.Activity);
    slot[Slot.IdleTicks] = slot[Slot.IdleAt] === activity ? slot[Slot.IdleTicks] + 1 : 1;
    slot[Slot.IdleAt] = isIdle ? activity : NOT_IDLE;
    this.wasBusy = false;
    return isIdle;
  }

  /** Returns one field from the slot of each thread that has not exited. */
  private ofAll(field: number): number[] {
    const { slots, counters } = this.board;
    const values = [];
    for (
      let at = 0;
      at < SLOT_FIELDS * Math.min(counters[Counter.Slots], MAX_SLOTS);
      at += SLOT_FIELDS
    )
      if (slots[at + Slot.IdleAt] !== GONE) values.push(slots[at + field]);
    return values;
  }

  private jumpIfAllIdle(): void {
    const { counters, shared } = this.board;
    const { offset } = this;
    const activity = this.slot[Slot.IdleAt];
    if (counters[Counter.Mains] !== this.ranks || counters[Counter.Unstarted] > 0) return;
    if (counters[Counter.InFlight] > 0) return;
    if (
      this.slot[Slot.IdleTicks] < IDLE_TICKS ||
      this.ofAll(Slot.IdleAt).some((at) => at !== activity)
    )
      return;
    if (this.ofAll(Slot.Steps).reduce((sum, steps) => sum + steps, 0) > 0) return;
    const [timer, hold, ticks] = [Slot.NextTimer, Slot.NextHold, Slot.IdleTicks].map((field) =>
      Math.min(...this.ofAll(field)),
    );
    const needed =
      timer - offset > LONG_JUMP_MS && timer < hold - 1 ? IDLE_TICKS_FOR_LONG_JUMP : IDLE_TICKS;
    if (ticks < needed || timer <= offset || timer > MAX_OFFSET_MS) return;
    if (Atomics.compareExchange(counters, Counter.Activity, activity, activity + 1) !== activity)
      return;

    if (shared[Shared.Jumps]++ === 0) shared[Shared.JumpsStart] = offset;
    const leaps = hold < Infinity && shared[Shared.Jumps] > JUMPS_BEFORE_LEAPS;
    const leap = leaps ? offset + LEAP_SHARE * (offset - shared[Shared.JumpsStart]) : 0;
    const target = Math.max(timer, Math.min(leap, hold));
    if (target >= hold - 1 || hold === Infinity) shared[Shared.Jumps] = 0;
    this.jumpTo(target);
  }

  private forceJumpIfDue(time: number): void {
    const waited = time - this.waitingSince;
    const left = this.holds.nextDeadline - time;
    if (waited < POLLING_TIMEOUT_MS / 2) this.freeTicks = [];
    else if (this.freeTicks.length === 0) this.freeTicks = this.ofAll(Slot.FreeTicks);
    if (waited < POLLING_TIMEOUT_MS || left < POLLING_TIMEOUT_MS) return;
    const areAllFree =
      this.board.counters[Counter.Unstarted] <= 0 &&
      this.ofAll(Slot.FreeTicks).every((count, index) => count > this.freeTicks[index]);
    if (!areAllFree && !this.isForcing && waited < WORKING_TIMEOUT_MS) return;
    this.isForcing = true;
    this.jumpTo(this.offset + FORCED_SHARE * left);
  }

  private jumpTo(offset: number): void {
    const { shared, counters } = this.board;
    shared[Shared.Offset] = Math.max(shared[Shared.Offset], Math.ceil(offset));
    Atomics.add(counters, Counter.Activity, 1);
  }
}

/**
 * A timer in virtual time. It also has a real timer, which keeps the process alive and fires if no
 * jump comes first.
 */
export class VirtualTimer implements LiveTimer {
  readonly delay: number;
  private entry: Timer | undefined = undefined;
  private real: NodeJS.Timeout | undefined = undefined;
  private hasRef = true;

  constructor(
    private readonly timers: Timers,
    private readonly action: () => void,
    delay: number | undefined,
    private readonly repeats = false,
  ) {
    // The delay is converted as Node converts it.
    const wanted = Number(delay);
    this.delay = wanted >= 1 && wanted <= MAX_TIMER_MS ? Math.trunc(wanted) : 1;
    this.refresh();
  }

  refresh(): void {
    this.close();
    const entry = (this.entry = this.timers.add(now() + this.delay, () => {
      if (this.repeats) this.refresh();
      else this.close();
      this.action();
    }));
    this.real = setTimeout(() => this.timers.fire(entry.deadline), this.delay);
    if (!this.hasRef) this.real.unref();
  }

  close(): void {
    if (this.entry) this.timers.remove(this.entry);
    clearTimeout(this.real);
  }

  ref(): void {
    this.hasRef = true;
    this.real?.ref();
  }

  unref(): void {
    this.hasRef = false;
    this.real?.unref();
  }
}
