import { Wide } from '../core/direct.js';
import type { Dispatcher } from '../core/dispatcher.js';
import { type Address, threadOf } from '../wire/frame.js';

/** What quiescence needs to know of a rank's spawned threads. */
export interface ThreadActivity {
  /** How many are queued or under way. If any are, `Activity.changed` follows the last. */
  tasks(): number;
  /** Whether, since the last time that this was asked, only another rank could have woken one. */
  haveStayedDormant(): boolean;
  /** A number that stays the same while only another thread could wake one. Otherwise -1. */
  stillness(): number;
  /** The numbers of those that are alive. */
  living(): number[];
  /** Sends a counted frame after whatever they have sent, which is not counted itself. */
  flush(): void;
}

/** What one rank has under way, as far as quiescence is concerned. */
export class Activity {
  /**
   * Events that are bound to happen on some rank, and events that have happened on this one.
   * When all is still, the sums of their `totals` are equal.
   */
  caused = 0;
  happened = 0;
  /** The steps of collectives that this rank has sent, less those that it has got. */
  steps = 0;
  /** Async handlers that have not ended. */
  handlers = 0;
  /** Their posts and calls, the oldest first, for reports. */
  readonly openHandlers = new Set<{ readonly service: { readonly name: string } | undefined }>();
  /** The async handlers that need microtasks to end. */
  awaitingHandlers = 0;
  /** Collectives and window accesses that have not finished. */
  operations = 0;
  /** The accesses among them. */
  accesses = 0;
  /** Requests that have not been answered. */
  calls = 0;
  threads: ThreadActivity | undefined = undefined;
  private watchers: (() => void)[] = [];

  constructor(
    private readonly onMainThread: boolean,
    private readonly dispatcher: Pick<Dispatcher, 'delivered' | 'direct'>,
  ) {}

  /** The counts above, with what the dispatcher and the direct path have counted for themselves. */
  totals(): { caused: number; happened: number; steps: number } {
    const { delivered, direct } = this.dispatcher;
    return {
      caused: this.caused + direct.wide[Wide.PortSends],
      happened: this.happened + delivered,
      steps: this.steps + direct.wide[Wide.StepsInFlight],
    };
  }

  /** Only what passes between main threads is counted. Returns whether this does. */
  cause(peer: Address, events: number): boolean {
    const counts = this.onMainThread && threadOf(peer) === 0;
    if (counts) this.caused += events;
    return counts;
  }

  /** `watcher` runs once, when `handlers`, `operations` or the tasks may have reached zero. */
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
