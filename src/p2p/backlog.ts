import { failure } from '../base/errors.js';
import { maxBacklog, MIN_POST_WINDOW } from '../base/limits.js';
import type { ProgressEngine } from '../core/progress.js';
import { ChoicePoint } from '../core/scheduler.js';
import type { SendAccount } from './credits.js';

/** Stops a sender that never awaits before it runs out of memory. */
export class Backlog {
  /** While this is false, a send need not call `check`. */
  needsCheck: boolean;
  /** The most that one message counts for, so that no single message fills the backlog. */
  readonly maxWeight: number;
  private readonly limit = maxBacklog();
  /** Waiting bytes by rank, other than posts: calls, window accesses, and offers to full ports. */
  private readonly bytes: Float64Array;
  /** The ranks whose backlog may be near the limit. */
  private readonly watched = new Set<number>();

  constructor(
    private readonly progress: ProgressEngine,
    /** The ledger's accounts for posts. */
    private readonly posts: readonly SendAccount[],
    ranks: number,
  ) {
    this.bytes = new Float64Array(ranks);
    this.maxWeight = Math.floor(this.limit / 2);
    // A replay runs every check, since the recording may hold an answer for any of them.
    this.needsCheck = progress.ordering?.isReplaying === true;
  }

  weigh(cost: number): number {
    return Math.min(cost, this.maxWeight);
  }

  add(rank: number, bytes: number): void {
    if ((this.bytes[rank] += bytes) > this.maxWeight) this.watch(rank);
  }

  /** Call when more than the window of posts waits for a rank. The limit is four windows or more. */
  watch(rank: number): void {
    this.watched.add(rank);
    this.needsCheck = true;
    this.progress.closeDirect();
  }

  /** Throws ERR_BACKLOG if too much is waiting for `rank`. Call it before sending. */
  check(rank: number): void {
    if (!this.needsCheck) return;
    const { progress, limit } = this;
    if (this.total(rank) > limit) progress.drainControlFrames();
    if (progress.scheduler.answer(ChoicePoint.Backlog, this.total(rank) > limit)) {
      throw failure(
        'ERR_BACKLOG',
        `more than ${Math.round(limit / 2 ** 20)} MiB of messages are waiting for rank ${rank}. ` +
          'Await what you send, so that the receiver can keep up (in the handler of a call, await a call: ' +
          'its posts are never held back), or raise INUK_MAX_BACKLOG.',
      );
    }
    if (progress.ordering?.isReplaying) return;
    for (const each of this.watched) {
      if (this.total(each) > MIN_POST_WINDOW) return;
      this.watched.delete(each);
    }
    this.needsCheck = false;
  }

  private total(rank: number): number {
    return this.bytes[rank] + (this.posts[rank]?.outstanding ?? 0);
  }
}
