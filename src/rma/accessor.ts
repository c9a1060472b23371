// Performs one thread's accesses to windows: directly if the part is mapped here, and otherwise by
// a request that the target's addon answers.
import { failure, freed } from '../base/errors.js';
import { Answer, Field, FIELDS, fromAddon, type NativeWindows } from '../engine/addon.js';
import { Operation } from '../core/request.js';
import type { ProgressEngine } from '../core/progress.js';
import { isTakenBack, takenBack } from '../p2p/loans.js';
import type { Messaging } from '../p2p/messaging.js';
import { copyArray, elementBytes, type NumericArray, viewOf } from '../wire/arrays.js';
import { type Frame, NOTICE_BYTES, Kind } from '../wire/frame.js';
import type { WindowShape } from './shape.js';

const NO_DATA = new Uint8Array(0);

/** An access that another rank performs. */
export class RmaRequest<T> extends Operation<T> {
  readonly ticket: number;
  /** The array that receives the answer's data. `kind` is its element type. */
  into: NumericArray | undefined = undefined;
  kind = 0;
  value: () => T = () => undefined as T;
  /** Runs when the answer arrives, before the turn in which the request finishes. */
  onAnswer: ((error: Error | undefined, answer: Frame) => void) | undefined = undefined;

  protected readonly progress: ProgressEngine;

  constructor({ progress, caller }: Messaging) {
    super(progress);
    this.progress = progress;
    this.ticket = caller.idBase + this.serial;
  }

  conclude(error: Error | undefined): void {
    this.progress.scheduleHidden(() => (error ? this.fail(error) : this.succeed(this.value())));
  }
}

export class Accessor {
  /** Describes the next access. */
  readonly fields = new Float64Array(FIELDS);
  private readonly requests = new Map<number, RmaRequest<unknown>>();

  constructor(
    readonly messaging: Messaging,
    readonly native: NativeWindows,
    /** The name of the transport to each world rank, as the application sees it. */
    readonly transports: readonly string[],
  ) {
    messaging.progress.dispatcher.on(Kind.Accessed, (frame) => this.take(frame));
  }

  apply(data: NumericArray): void {
    try {
      this.native.apply(this.fields, data);
    } catch (error) {
      throw fromAddon(error);
    }
  }

  /**
   * Sends the access that `fields` describes to a world rank. `window` is the number of this rank's
   * own part.
   */
  request<T>(
    request: RmaRequest<T>,
    rank: number,
    window: number,
    data: NumericArray = NO_DATA,
  ): void {
    this.fields[Field.Ticket] = request.ticket;
    try {
      this.native.request(this.fields, data, rank, window);
    } catch (error) {
      throw fromAddon(error);
    }
    this.expect(request);
  }

  /**
   * Sends the access and blocks until the member has performed it, without running application
   * code. Returns the answer, or throws.
   */
  requestNow(
    shape: WindowShape,
    rank: number,
    data: NumericArray,
    into: NumericArray | undefined,
  ): Frame {
    const request = new RmaRequest<void>(this.messaging);
    let outcome: Frame | Error | undefined;
    request.into = into;
    request.kind = shape.kind;
    request.conclude = () => {};
    request.onAnswer = (error, answer) => (outcome = error ?? answer.keep());
    this.request(request, shape.members[rank], shape.parts[shape.rank], data);
    this.messaging.progress.progressUntil(() => outcome !== undefined);
    if (outcome instanceof Error) throw outcome;
    return outcome!;
  }

  expect<T>(request: RmaRequest<T>): void {
    this.requests.set(request.ticket, request as RmaRequest<unknown>);
  }

  forget(ticket: number): void {
    this.requests.delete(ticket);
  }

  private take(frame: Frame): void {
    const { key, argument, memory, at, length } = frame;
    const request = this.requests.get(key);
    if (request === undefined) return;
    const { into, kind } = request;
    if (argument >= 0) {
      const count = (length - NOTICE_BYTES) / elementBytes(kind);
      // `into` may have been a view of a window that has been freed since.
      if (into!.length < argument + count || count === 0) return;
      return copyArray(
        into!.subarray(argument),
        viewOf(kind, memory.buffer, at + NOTICE_BYTES, count),
      );
    }
    this.requests.delete(key);
    let error: Error | undefined;
    if (argument === Answer.Freed) error = freed('window');
    else if (argument !== Answer.Done)
      error = failure('ERR_OUT_OF_BOUNDS', 'the target refused an access outside its part.');
    else if (into !== undefined && isTakenBack(into)) error = takenBack();
    request.onAnswer?.(error, frame);
    request.conclude(error);
  }
}
