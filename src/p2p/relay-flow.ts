// Backpressure through handlers that post. A handler cannot wait for credit, so when its posts pile
// up, the sender whose message it was handling is told to pause: that sender's posts finish late.
//
// Credit still flows during a pause, so the queue always drains. A paused rank passes the pause on
// to its own senders, with a count of hops. Around a cycle the count grows until it passes the
// number of ranks, which ends a pause that only sustains itself.
import type { Credits, ReceiveAccount } from './credits.js';

const MAX_HOPS = 64;

/** The posts to one rank. */
export interface Downstream {
  readonly outstanding: number;
  /** The pause that its receiver has asked for, or 0. */
  readonly pause: number;
}

export class RelayFlow {
  /** For each paused sender, where the posts that it has caused are held up. */
  private readonly paused = new Map<ReceiveAccount, Set<Downstream>>();
  private readonly maxHops: number;

  constructor(
    private readonly credits: Credits,
    private readonly window: number,
    ranks: number,
  ) {
    this.maxHops = Math.min(ranks, MAX_HOPS);
  }

  /**
   * Pauses `upstream`, because a handler of one of its posts has posted beyond the window of
   * `downstream`.
   */
  holdBack(upstream: ReceiveAccount, downstream: Downstream): void {
    const causes = this.paused.get(upstream) ?? new Set();
    if (causes.has(downstream)) return;
    this.paused.set(upstream, causes.add(downstream));
    this.updatePause(upstream, causes);
  }

  /** Recomputes every pause. Call it when credit has come. */
  update(): void {
    if (this.paused.size === 0) return;
    for (const [upstream, causes] of this.paused) this.updatePause(upstream, causes);
  }

  private updatePause(upstream: ReceiveAccount, causes: Set<Downstream>): void {
    let least = Infinity;
    for (const cause of causes) {
      // A pause lasts until half of the window is free, so that it does not come and go with every
      // message.
      const hops = cause.outstanding > this.window / 2 ? 1 : (cause.pause || Infinity) + 1;
      if (hops > this.maxHops) causes.delete(cause);
      else least = Math.min(least, hops);
    }
    if (causes.size === 0) this.paused.delete(upstream);
    const pause = causes.size === 0 ? 0 : least;
    if (pause === upstream.pause) return;
    upstream.pause = pause;
    // `owed` may be negative after an advance of credit, which must not be taken back.
    this.credits.grant(upstream, Math.max(-upstream.owed, 0));
  }
}
