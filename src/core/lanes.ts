import { Fifo } from '../base/fifo.js';
import type { Address, Frame } from '../wire/frame.js';
import { orderingOf } from './hooks.js';
import type { Scheduler, Turn } from './scheduler.js';

interface Lane extends Turn {
  readonly frames: Fifo<Frame>;
  /** Whether a large message is being fetched, which later frames must not pass. */
  held: boolean;
  /** Delivers that message, once it has been fetched. */
  fetched: (() => void) | undefined;
  offered: boolean;
}

/** The frames that could not be a turn on arrival, kept in order for each sender. */
export class Lanes {
  /** Whether no sender has a frame that waits. */
  allClear = true;
  private readonly lanes = new Map<Address, Lane>();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly deliver: (frame: Frame) => void,
  ) {}

  isClear(source: Address): boolean {
    return this.allClear || !this.lanes.has(source);
  }

  keep(frame: Frame): void {
    const lane = this.laneOf(orderingOf(this.scheduler)?.causeOf(frame) ?? frame.source);
    lane.frames.push(frame.keep());
    this.review(lane);
  }

  /**
   * Holds back later frames from `source` until `release`. Call it while delivering one of its
   * frames.
   */
  hold(source: Address): void {
    this.laneOf(source).held = true;
  }

  /** Ends a `hold`. `fetched` runs as that sender's next turn. */
  release(source: Address, fetched: () => void): void {
    const lane = this.laneOf(source);
    lane.held = false;
    lane.fetched = fetched;
    this.review(lane);
  }

  private laneOf(source: Address): Lane {
    const known = this.lanes.get(source);
    if (known) return known;
    const lane: Lane = {
      cause: source,
      frames: new Fifo(),
      held: false,
      fetched: undefined,
      offered: false,
      take: () => this.take(lane),
    };
    this.lanes.set(source, lane);
    this.allClear = false;
    return lane;
  }

  private take(lane: Lane): void {
    const { fetched } = lane;
    lane.fetched = undefined;
    if (fetched) fetched();
    else this.deliver(lane.frames.shift()!);
    lane.offered = false;
    this.review(lane);
  }

  private review(lane: Lane): void {
    if (lane.held || lane.offered) return;
    if (lane.fetched || lane.frames.size > 0) {
      lane.offered = true;
      this.scheduler.offer(lane);
    } else {
      this.lanes.delete(lane.cause);
      this.allClear = this.lanes.size === 0;
    }
  }
}
