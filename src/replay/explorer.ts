// A recorder that makes rare schedules likely, in the manner of PCT (Burckhardt and others, 2010).
//
// Each source of turns has a random priority and a lag, which change at a few random points. A turn
// may be held back by its source's lag, and of those that are due the highest goes first. Half of the
// threads also pause now and then before they send or use a lock. All this only slows things down, as a
// busy machine could, and each source keeps its own order. So every promise of order holds.
import { Fifo } from '../base/fifo.js';
import { now, pause } from '../core/clock.js';
import type { Order } from '../engine/order.js';
import type { Operation } from '../core/request.js';
import { type Turn, HIDDEN } from '../core/scheduler.js';
import { addressOf } from '../wire/frame.js';
import type { Settings } from './journal.js';
import { seededRandom } from './random.js';
import { Recorder } from './recorder.js';
import type { Life } from './recording.js';

/** A run has one of these. Code that has not been compiled takes about a millisecond a step. */
const MAX_LAGS_MS = [2, 10, 40, 40, 160];
/** Choices are disturbed most within this many events of a run's focus, and less and less beyond. */
const FOCUS_WIDTH = 64;
/** Of a thread's time, after a first few of the longest lags. */
const MAX_DELAYED = 0.5;
const FIRST_LAGS = 5;

interface Source {
  priority: number;
  lag: number;
  readonly turns: Fifo<{ readonly turn: Turn; readonly due: number }>;
}

export class Explorer extends Recorder {
  private readonly random: () => number;
  private readonly longestLag: number;
  private readonly focus: number;
  /** If not, threads only pause, which lags of their messages would mask. */
  private readonly holds: boolean;
  /** Whether held turns come due together, so that their handlers overlap. */
  private readonly bunches: boolean;
  /** Only a thread of low priority pauses, or all would stay in step. */
  private readonly isSlow: boolean;
  /** By sender. A thread's own completions are one source, so they keep their order too. */
  private readonly sources = new Map<number, Source>();
  private readonly offering = new Set<Source>();
  private readonly since = now();
  private delayed = 0;

  constructor(settings: Settings, life: Life) {
    super(settings, life);
    const { seed, run, events } = settings.explore!;
    const shared = seededRandom([seed, run, 0, 0]);
    this.longestLag = MAX_LAGS_MS[Math.floor(shared() * MAX_LAGS_MS.length)];
    // Half of the runs look at the start or the end, where most races are.
    const place = shared();
    this.focus = events * (place < 0.3 ? 0 : place < 0.5 ? 1 : shared());
    const manner = shared();
    this.bunches = manner < 0.25;
    this.holds = manner < 0.7;
    this.random = seededRandom([seed, run, this.identity, life.generation + 1]);
    this.isSlow = this.random() < 0.5;
  }

  override takes(): boolean {
    return false;
  }

  override offer(turn: Turn): void {
    const cause = Math.max(turn.cause, HIDDEN);
    const source = this.sources.get(cause) ?? { ...this.standing(), turns: new Fifo() };
    if (this.disturbs(0.1)) Object.assign(source, this.standing());
    // What a thread sends itself has arrived by the time that the call returns.
    const isOwn = cause === addressOf(this.life.rank, this.life.thread);
    const time = now();
    const lag = this.bunches
      ? this.longestLag - (time % this.longestLag)
      : source.lag * (0.5 + this.random() / 2);
    const delay =
      isOwn || !this.holds || (this.bunches && cause === HIDDEN) ? 0 : this.delay(lag, 1);
    if (delay > 0) this.progress?.after(delay, () => {});
    source.turns.push({ turn, due: time + delay });
    this.sources.set(cause, source);
    this.offering.add(source);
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
    this.dawdle(0.15);
    return super.sending(...message);
  }

  override touch<T>(order: Order, action: () => T): T {
    this.dawdle(0.7);
    return super.touch(order, action);
  }

  override attempt(
    order: Order,
    take: (due: boolean) => boolean,
    waiter?: Operation<unknown>,
  ): boolean {
    this.dawdle(0.7);
    return super.attempt(order, take, waiter);
  }

  protected override pick(): Turn | undefined {
    let best: Source | undefined;
    const time = now();
    for (const source of this.offering)
      if (source.turns.peek()!.due <= time && source.priority > (best?.priority ?? -1))
        best = source;
    if (!best) return undefined;
    if (best.turns.size === 1) this.offering.delete(best);
    // So that no source starves the others.
    best.priority *= 0.98;
    return best.turns.shift()!.turn;
  }

  private standing(): Pick<Source, 'priority' | 'lag'> {
    const { random } = this;
    return { priority: random(), lag: random() < 0.5 ? 0 : this.longestLag };
  }

  private disturbs(chance: number): boolean {
    return this.random() * (1 + Math.abs(this.time - this.focus) / FOCUS_WIDTH) < chance;
  }

  /** In milliseconds, and mostly 0. */
  private delay(lag: number, chance: number): number {
    const delay = this.disturbs(chance) ? lag : 0;
    if (this.delayed > FIRST_LAGS * this.longestLag + MAX_DELAYED * (now() - this.since)) return 0;
    this.delayed += delay;
    return delay;
  }

  private dawdle(chance: number): void {
    const delay = this.isSlow ? this.delay(this.longestLag * (0.5 + this.random() / 2), chance) : 0;
    if (delay > 0) pause(delay);
  }
}
