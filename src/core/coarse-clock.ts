import { now } from './clock.js';

// Reading the clock costs 30 ns, so it is read less often while steps are this quick.
const QUICK_STRIDE_MS = 0.05;
const MAX_STRIDE = 8;

/** A clock that is read only every few steps, for loops whose steps may be quicker than a read. */
export class CoarseClock {
  /** The time when the clock was last read. */
  time = now();
  private stride = 1;
  private untilRead = 1;

  read(): number {
    return (this.time = now());
  }

  /** Call once a step. Gives the time, at most a few quick steps ago. */
  tick(): number {
    if (--this.untilRead > 0) return this.time;
    const time = now();
    const quick = time - this.time < QUICK_STRIDE_MS;
    this.untilRead = this.stride = quick ? Math.min(this.stride + 1, MAX_STRIDE) : 1;
    return (this.time = time);
  }

  /** Makes the next tick exact. */
  expire(): void {
    this.untilRead = 1;
  }
}
