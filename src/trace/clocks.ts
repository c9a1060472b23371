// Compares the clocks of a job's hosts, before and after its run (Guidec and Mahéo, POM, 1995).
// The first rank of each host asks rank 0 for its time, and trusts the quickest round trip.
import type { Messaging } from '../p2p/messaging.js';
import type { Layout } from '../engine/bootstrap.js';
import { Kind } from '../wire/frame.js';
import type { TraceReport } from './rows.js';

const ROUND_TRIPS = 32;

export class Clocks {
  private readonly leaders: number[];
  /** On rank 0: how many requests for its time it has answered, and how many it must answer. */
  private answered = 0;
  private due = 0;
  private answer: number | undefined = undefined;

  constructor(
    private readonly messaging: Messaging,
    { hosts, remote = 0 }: Layout,
    private readonly time: () => number,
  ) {
    const { rank, size, progress, sender } = messaging;
    const firsts = new Map(
      hosts
        .slice(0, size - remote)
        .map((host, each) => [host, each] as const)
        .toReversed(),
    );
    this.leaders = [...firsts.values()].filter((leader) => leader !== 0);
    progress.dispatcher.on(Kind.Clock, ({ source, argument }) => {
      if (rank !== 0) return void (this.answer = argument);
      this.answered++;
      sender.signal(source, Kind.Clock, 0, time());
    });
  }

  /**
   * Measures the offset of this host's clock from rank 0's. Every rank calls this. It takes no
   * turn.
   */
  compare(): TraceReport | undefined {
    const { rank, progress, sender } = this.messaging;
    this.due += ROUND_TRIPS * this.leaders.length;
    if (rank === 0) progress.progressUntil(() => this.answered >= this.due);
    if (!this.leaders.includes(rank)) return undefined;
    const trips = Array.from({ length: ROUND_TRIPS }, () => {
      const start = this.time();
      this.answer = undefined;
      sender.signal(0, Kind.Clock, 0, 0);
      progress.progressUntil(() => this.answer !== undefined);
      const took = this.time() - start;
      return { took, time: start + took / 2, offset: this.answer! - start - took / 2 };
    });
    const { time, offset } = trips.reduce((best, trip) => (trip.took < best.took ? trip : best));
    return { type: 'clock', time, offset };
  }
}
