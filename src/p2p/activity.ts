import { Wide } from '../core/direct.js';
import type { Dispatcher } from '../core/dispatcher.js';
import { type Address, threadOf } from '../wire/frame.js';

/** What quiescence needs to know of a rank's spawned threads. */
export interface ThreadActivity {
  /**
   * How many tasks are queued or running. If any are, `Activity.changed` is called when the last
   * ends.
   */
  tasks(): number;
  /**
   * Whether all tasks have stayed dormant since the last call, so that only another rank could wake
   * one.
   */
  haveStayedDormant(): boolean;
  /** While all tasks are dormant, a number that changes with any thread's state. Otherwise -1. */
  stillness(): number;
  /** The numbers of the pool threads that are alive. */
  living(): number[];
  /**
   * Sends a counted frame after whatever the threads have sent, since their own frames are not
   * counted.
   */
  flush(): void;
}

/** What one rank has under way, as far as quiescence is concerned. */
export class Activity {
  /**
   * Events that are bound to happen on some rank, and events that have happened on this one. When
   * the job is quiescent, the two have equal sums over all ranks' `totals`.
   */
  caused = 0;
  happened = 0;
  /** The steps of collectives that this rank has sent, less those that it has got. */
  steps = 0;
  /** Async handlers that have not ended. */
  handlers = 0;
  /** The posts and calls whose async handlers have not ended, the oldest first, for reports. */
  readonly openHandlers = new Set<{ readonly service: { readonly name: string } | undefined }>();
  /** The async handlers that need microtasks to end. */
  awaitingHandlers = 0;
  /** Collectives and window accesses that have not finished. */
  operations = 0;
  /** How many of `operations` are window accesses. */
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

  /**
   * Adds `events` to `caused` if this thread and `peer` are both main threads, and returns whether
   * they are.
   */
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
