import { failure } from '../base/errors.js';
import { maxBacklog } from '../base/limits.js';
import type { ProgressEngine } from '../core/progress.js';
import { ChoicePoint } from '../core/scheduler.js';

/** Stops a sender that never awaits before it runs out of memory. */
export class Backlog {
  private readonly limit = maxBacklog();
  private readonly bytes: Float64Array;

  constructor(
    private readonly progress: ProgressEngine,
    ranks: number,
  ) {
    this.bytes = new Float64Array(ranks);
  }

  /** What counts of one message. No single one fills the backlog, however large. */
  weigh(cost: number): number {
    return Math.min(cost, this.limit / 2);
  }

  add(rank: number, bytes: number): void {
    this.bytes[rank] += bytes;
  }

  /** Call before sending. */
  check(rank: number): void {
    if (this.bytes[rank] > this.limit) this.progress.drainControlFrames();
    if (!this.progress.scheduler.answer(ChoicePoint.Backlog, this.bytes[rank] > this.limit)) return;
    throw failure(
      'ERR_BACKLOG',
      `more than ${Math.round(this.limit / 2 ** 20)} MiB of messages are waiting for rank ${rank}. ` +
        'Await what you send, so that the receiver can keep up (in a handler, await a call: ' +
        'its posts are never held back), or raise INUK_MAX_BACKLOG.',
    );
  }
}
