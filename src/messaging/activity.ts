import { type Address, threadOf } from '../wire/frame.js';

/** What one rank has under way, as far as quiescence is concerned. */
export class Activity {
  /**
   * Events that are bound to happen on some rank, and events that have happened on this one. The
   * pump's count of delivered frames adds to the second. When all is still, the sums are equal.
   */
  caused = 0;
  happened = 0;
  /** Async handlers that have not ended. */
  handlers = 0;
  /** Collectives of the application that have not finished. */
  collectives = 0;
  /** Calls that have not been answered. */
  calls = 0;
  private watchers: (() => void)[] = [];

  /** Only what passes between main threads is counted. */
  cause(peer: Address, events: number): void {
    if (threadOf(peer) === 0) this.caused += events;
  }

  /** `watcher` runs once, when `handlers` or `collectives` may have reached zero. */
  watch(watcher: () => void): void {
    this.watchers.push(watcher);
  }

  changed(): void {
    const { watchers } = this;
    if (watchers.length === 0) return;
    this.watchers = [];
    for (const watcher of watchers) watcher();
  }
}
