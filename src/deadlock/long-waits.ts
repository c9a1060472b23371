// Looks for a cycle once a wait has become long, and warns of the first. A launcher does this, or
// rank 0 where the launcher is not ours.
import { longWaitWarning } from './report.js';
import type { SnapshotsByRank } from './wait-snapshot.js';

export class LongWaits {
  private isAsking = false;
  private asksAgain = false;
  private hasWarned = false;

  constructor(
    private readonly ask: (answer: (snapshots: SnapshotsByRank) => void) => void,
    private readonly warn: (text: string) => void,
  ) {}

  /** Call when a thread's wait has just become long. */
  look(): void {
    if (this.hasWarned) return;
    if (this.isAsking) return void (this.asksAgain = true);
    this.isAsking = true;
    this.asksAgain = false;
    this.askTwice((text) => {
      this.isAsking = false;
      this.hasWarned = text !== undefined;
      if (text !== undefined) this.warn(text);
      else if (this.asksAgain) this.look();
    });
  }

  /**
   * Ranks answer at different times, so one may report a wait that another has ended before it
   * answers. Only a wait that is still there after all have answered is worth a warning.
   */
  private askTwice(then: (warning: string | undefined) => void): void {
    this.ask((first) => {
      if (longWaitWarning(first) === undefined) then(undefined);
      else this.ask((second) => then(longWaitWarning(second)));
    });
  }
}
