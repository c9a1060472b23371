// Chooses what a run holds back for as long as a timeout of the program's, or longer.
import type { ExploreSettings } from '../journal.js';

/** Each run picks one of these as its chance of holding the first event of each kind. */
const CHANCES = [0.1, 0.2, 0.35, 0.5];
/**
 * After this many events of one kind the chance has halved, so that a rare kind is held as often as
 * a common one.
 */
const HALVING_COUNT = 4;
/**
 * The range of a hold's length, as a multiple of the timer that the run has chosen to race with.
 */
const [MIN_FACTOR, MAX_FACTOR] = [0.2, 2.5];

export class LongHolds {
  private readonly chance: number;
  private readonly longest: number;
  private readonly counts = new Map<string, number>();

  /**
   * `shared` gives the same numbers on every thread of a run, and `random` different ones on each.
   */
  constructor(
    { durations, maxDelay }: ExploreSettings,
    isLikeTimer: boolean,
    shared: () => number,
    private readonly random: () => number,
  ) {
    const pick = (values: readonly number[]): number =>
      values[Math.floor(shared() * values.length)];
    this.chance = pick(CHANCES);
    const scale = isLikeTimer ? pick(durations) : maxDelay;
    this.longest = Math.min(MAX_FACTOR * scale, maxDelay);
  }

  /**
   * Returns how many milliseconds to hold an event, which is mostly 0. `weight`, up to 1, is the
   * least share of the run's chance that the event gets.
   */
  delayOf(kind: string, weight: number): number {
    const count = this.counts.get(kind) ?? 0;
    this.counts.set(kind, count + 1);
    if (this.random() >= this.chance * Math.max(1 / (1 + count / HALVING_COUNT), weight)) return 0;
    const least = MIN_FACTOR / MAX_FACTOR;
    return this.longest * (least + (1 - least) * this.random());
  }
}
