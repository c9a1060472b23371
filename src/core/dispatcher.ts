import { failure } from '../base/errors.js';
import type { Fifo } from '../base/fifo.js';
import { FIRST_VISIBLE_KIND, type Frame, Kind, THREAD_MASK } from '../wire/frame.js';
import { type Direct, NO_DIRECT, Wide } from './direct.js';
import { Lanes } from './lanes.js';
import { type Ordering, orderingOf } from './hooks.js';
import { LiveScheduler, type Scheduler, type Turn } from './scheduler.js';
import { tracer } from './trace-hooks.js';
import type { PollResult, Transport } from './transport.js';

export const StepResult = {
  /** The application saw something happen. */
  Turn: 1,
  /** A frame was handled or queued, and the application saw nothing. */
  Inner: 0,
} as const;
export type StepResult = (typeof StepResult)[keyof typeof StepResult] | PollResult;

function refuse(frame: Frame): never {
  throw failure('ERR_PROTOCOL', `a frame of an unknown kind (${frame.kind}) arrived.`);
}

/** Takes one event at a time from the transport or the scheduler, and hands it to its layer. */
export class Dispatcher {
  readonly lanes: Lanes;
  /** Arrivals and offered turns alternate, so that neither starves the other. */
  arrivalsFirst = false;
  /**
   * The queue of waiting turns. Undefined if a hook observes this thread: frames then go through
   * the scheduler.
   */
  readonly ready: Fifo<Turn> | undefined;
  /** NO_DIRECT unless the transport has a direct path and this thread's hooks allow it. */
  readonly direct: Direct;
  private ownArrivals = 0;
  private ownDeliveries = 0;
  private readonly ordering: Ordering | undefined;
  private readonly receivers = Array.from({ length: 256 }, (): ((frame: Frame) => void) => refuse);

  constructor(
    private readonly transport: Transport,
    private readonly scheduler: Scheduler,
  ) {
    this.ordering = orderingOf(scheduler);
    this.ready = scheduler instanceof LiveScheduler && !tracer ? scheduler.ready : undefined;
    const direct = this.ordering?.directFor(transport) ?? (this.ready && transport.direct);
    this.direct = (tracer ? undefined : direct) ?? NO_DIRECT;
    this.lanes = new Lanes(scheduler, (frame) => this.deliver(frame));
  }

  /** How many frames of any kind have been dealt with. */
  get arrivals(): number {
    return this.ownArrivals + this.direct.wide[Wide.FramesTaken];
  }

  /** How many frames from main threads the application has been given. */
  get delivered(): number {
    return this.ownDeliveries + this.direct.wide[Wide.PortReceivesFromMain];
  }

  /**
   * Handles the next frame and returns true if it is a control frame. A visible frame is queued
   * instead.
   */
  takeControlFrame(): boolean {
    const frame = this.transport.next(0);
    if (frame === undefined) return false;
    if (frame.kind >= FIRST_VISIBLE_KIND) return (this.lanes.keep(frame), false);
    this.handleControlFrame(frame);
    return true;
  }

  /**
   * Sets the handler for a kind of frame. The frame is valid only during the call; see
   * `Frame.keep`.
   */
  on(kind: Kind, receiver: (frame: Frame) => void): void {
    this.receivers[kind] = receiver;
  }

  step(spinMicroseconds: number): StepResult {
    if (this.ready?.size !== 0 || !this.lanes.allClear) return this.stepInOrder(spinMicroseconds);
    // Nothing waits, so a frame is delivered as it comes.
    const frame = this.transport.next(spinMicroseconds);
    if (frame === undefined) return this.transport.pollResult;
    const { kind } = frame;
    const isVisible = kind >= FIRST_VISIBLE_KIND;
    if (isVisible || kind < Kind.Inquiry) this.ownArrivals++;
    if (isVisible && (frame.source & THREAD_MASK) === 0) this.ownDeliveries++;
    this.receivers[kind](frame);
    return isVisible ? StepResult.Turn : StepResult.Inner;
  }

  private stepInOrder(spinMicroseconds: number): StepResult {
    if (this.arrivalsFirst) {
      this.arrivalsFirst = false;
      const frame = this.transport.next(0);
      if (frame !== undefined) return this.arrive(frame);
    }
    const turn = this.scheduler.next();
    if (turn !== undefined) {
      this.arrivalsFirst = true;
      turn.take();
      return StepResult.Turn;
    }
    const frame = this.transport.next(spinMicroseconds);
    return frame === undefined ? this.transport.pollResult : this.arrive(frame);
  }

  /**
   * Handles up to `most` frames without a turn: the visible ones are queued in their lanes. Returns
   * whether it reached `most`.
   */
  drainControlFrames(most: number, spinMicroseconds = 0): boolean {
    for (let frame; most > 0 && (frame = this.transport.next(spinMicroseconds)); most--) {
      if (frame.kind < FIRST_VISIBLE_KIND) this.handleControlFrame(frame);
      else this.lanes.keep(frame);
    }
    return most === 0;
  }

  private arrive(frame: Frame): StepResult {
    const { kind, source } = frame;
    if (kind < FIRST_VISIBLE_KIND) {
      this.handleControlFrame(frame);
    } else if (this.lanes.isClear(source) && this.scheduler.takes(source)) {
      this.deliver(frame);
      return StepResult.Turn;
    } else {
      this.lanes.keep(frame);
    }
    return StepResult.Inner;
  }

  private handleControlFrame(frame: Frame): void {
    if (frame.kind < Kind.Inquiry) this.ownArrivals++;
    if (this.ordering !== undefined) this.ordering.overhear(frame);
    if (tracer !== undefined) tracer.received(frame);
    this.receivers[frame.kind](frame);
  }

  /** Delivers a visible frame, which is one turn. */
  deliver(frame: Frame): void {
    if (this.ordering !== undefined) this.ordering.receiving(frame);
    if (tracer !== undefined) tracer.received(frame);
    this.ownArrivals++;
    if ((frame.source & THREAD_MASK) === 0) this.ownDeliveries++;
    this.receivers[frame.kind](frame);
  }
}
