// How many inputs to give a thread of one rank at a time.

// A batch costs 0.1 to 0.2 ms on one host, so this keeps its cost near 1%.
const MIN_TARGET_MS = 10;
const MAX_TARGET_MS = 500;
/** On a slow network a batch computes for this many round trips. */
const ROUND_TRIPS_PER_BATCH = 10;
const GROWTH = 8;
/** The first answers are late because threads are starting. */
const SAMPLES_BEFORE_LATENCY = 8;

export class BatchSize {
  size = 1;
  private samples = 0;
  private leastOverheadMs = Infinity;

  constructor(private readonly most: number) {}

  /** A batch that has not ended by then holds an input that is longer than those before. */
  get overdueMs(): number {
    return 2 * this.targetMs;
  }

  private get targetMs(): number {
    if (this.samples < SAMPLES_BEFORE_LATENCY) return MIN_TARGET_MS;
    const wanted = ROUND_TRIPS_PER_BATCH * this.leastOverheadMs;
    return Math.min(Math.max(wanted, MIN_TARGET_MS), MAX_TARGET_MS);
  }

  /** `count` inputs have taken `computeMs` on their thread, and `elapsedMs` as the caller sees it. */
  learn(count: number, computeMs: number, elapsedMs: number, mayGrow: boolean): void {
    if (count === 0) return;
    this.samples++;
    this.leastOverheadMs = Math.min(this.leastOverheadMs, elapsedMs - computeMs);
    const fitting = computeMs > 0 ? (count * this.targetMs) / computeMs : Infinity;
    const allowed = mayGrow ? Math.max(this.size, GROWTH * count) : this.size;
    this.size = Math.max(Math.floor(Math.min(fitting, allowed, this.most)), 1);
  }
}
