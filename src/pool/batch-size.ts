// How many inputs to give a thread of one rank at a time.

// A batch costs 0.1 to 0.2 ms on one host, so this keeps its cost near 1%.
const MIN_TARGET_MS = 10;
const MAX_TARGET_MS = 500;
/** On a slow network a batch computes for this many round trips. */
const ROUND_TRIPS_PER_BATCH = 10;
const GROWTH = 8;
/**
 * Latency is not trusted before this many answers, since the first are delayed by threads starting.
 */
const SAMPLES_BEFORE_LATENCY = 8;

export class BatchSize {
  size = 1;
  private samples = 0;
  private minOverheadMs = Infinity;

  constructor(private readonly maxSize: number) {}

  /**
   * The time after which a batch is overdue, and probably holds an input that takes longer than
   * earlier ones.
   */
  get overdueMs(): number {
    return 2 * this.targetMs;
  }

  private get targetMs(): number {
    if (this.samples < SAMPLES_BEFORE_LATENCY) return MIN_TARGET_MS;
    const wanted = ROUND_TRIPS_PER_BATCH * this.minOverheadMs;
    return Math.min(Math.max(wanted, MIN_TARGET_MS), MAX_TARGET_MS);
  }

  /**
   * Adjusts `size` after a batch whose `count` inputs took `computeMs` on their thread, and
   * `elapsedMs` as the caller saw it.
   */
  learn(count: number, computeMs: number, elapsedMs: number, mayGrow: boolean): void {
    if (count === 0) return;
    this.samples++;
    this.minOverheadMs = Math.min(this.minOverheadMs, elapsedMs - computeMs);
    const fitting = computeMs > 0 ? (count * this.targetMs) / computeMs : Infinity;
    const allowed = mayGrow ? Math.max(this.size, GROWTH * count) : this.size;
    this.size = Math.max(Math.floor(Math.min(fitting, allowed, this.maxSize)), 1);
  }
}
