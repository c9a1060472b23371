// One thread's way to the parts of windows: directly where a part is mapped, and else by a request
// that the target's addon answers.
import { failure, freed } from '../base/errors.js';
import { Answer, Field, FIELDS, fromAddon, type NativeWindows } from '../kernel/addon.js';
import { Operation } from '../kernel/pending.js';
import type { Pump } from '../kernel/pump.js';
import { isTakenBack, takenBack } from '../messaging/loans.js';
import type { Messaging } from '../messaging/messaging.js';
import { copyArray, elementBytes, type NumericArray, viewOf } from '../wire/arrays.js';
import { type Frame, NOTICE_BYTES, Kind } from '../wire/frame.js';
import type { Shape } from './shape.js';

const NO_DATA = new Uint8Array(0);

/** An access that another rank performs. */
export class Errand<T> extends Operation<T> {
  readonly ticket: number;
  /** Where the data of its answer goes, and of what kind that is. */
  into: NumericArray | undefined = undefined;
  kind = 0;
  value: () => T = () => undefined as T;
  /** Runs when the answer is here, before the turn in which it finishes. */
  onAnswer: ((error: Error | undefined, answer: Frame) => void) | undefined = undefined;

  protected readonly pump: Pump;

  constructor({ pump, caller }: Messaging) {
    super(pump);
    this.pump = pump;
    this.ticket = caller.idBase + this.serial;
  }

  conclude(error: Error | undefined): void {
    this.pump.soon(() => (error ? this.fail(error) : this.succeed(this.value())));
  }
}

export class Accessor {
  /** Describes the next access. */
  readonly fields = new Float64Array(FIELDS);
  private readonly errands = new Map<number, Errand<unknown>>();

  constructor(
    readonly messaging: Messaging,
    readonly native: NativeWindows,
    /** By world rank, as the application is told. */
    readonly transports: readonly string[],
  ) {
    messaging.pump.dispatcher.on(Kind.Accessed, (frame) => this.take(frame));
  }

  apply(data: NumericArray): void {
    try {
      this.native.apply(this.fields, data);
    } catch (error) {
      throw fromAddon(error);
    }
  }

  /** `window` is this rank's own part of it. */
  request<T>(errand: Errand<T>, rank: number, window: number, data: NumericArray = NO_DATA): void {
    this.fields[Field.Ticket] = errand.ticket;
    try {
      this.native.request(this.fields, data, rank, window);
    } catch (error) {
      throw fromAddon(error);
    }
    this.expect(errand);
  }

  /** Waits, with no turn, for a member to perform the access. Gives the answer, or throws. */
  requestNow(
    shape: Shape,
    rank: number,
    data: NumericArray,
    into: NumericArray | undefined,
  ): Frame {
    const errand = new Errand<void>(this.messaging);
    let outcome: Frame | Error | undefined;
    errand.into = into;
    errand.kind = shape.kind;
    errand.conclude = () => {};
    errand.onAnswer = (error, answer) => (outcome = error ?? answer.keep());
    this.request(errand, shape.members[rank], shape.parts[shape.rank], data);
    this.messaging.pump.tendUntil(() => outcome !== undefined);
    if (outcome instanceof Error) throw outcome;
    return outcome!;
  }

  expect<T>(errand: Errand<T>): void {
    this.errands.set(errand.ticket, errand as Errand<unknown>);
  }

  forget(ticket: number): void {
    this.errands.delete(ticket);
  }

  private take(frame: Frame): void {
    const { key, argument, memory, at, length } = frame;
    const errand = this.errands.get(key);
    if (errand === undefined) return;
    const { into, kind } = errand;
    if (argument >= 0) {
      const count = (length - NOTICE_BYTES) / elementBytes(kind);
      // It may have been a view of a window that has been freed since.
      if (into!.length < argument + count || count === 0) return;
      return copyArray(
        into!.subarray(argument),
        viewOf(kind, memory.buffer, at + NOTICE_BYTES, count),
      );
    }
    this.errands.delete(key);
    let error: Error | undefined;
    if (argument === Answer.Freed) error = freed('window');
    else if (argument !== Answer.Done)
      error = failure('ERR_OUT_OF_BOUNDS', 'the target refused an access outside its part.');
    else if (into !== undefined && isTakenBack(into)) error = takenBack();
    errand.onAnswer?.(error, frame);
    errand.conclude(error);
  }
}
