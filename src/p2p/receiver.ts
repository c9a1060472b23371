import { failure, jobEnded, messageOf } from '../base/errors.js';
import { NO_DIRECT, NOT_A_RECORD } from '../core/direct.js';
import type { ProgressEngine } from '../core/progress.js';
import {
  arrayKindOf,
  bytesOf,
  canShrink,
  copyArray,
  fit,
  NOT_AN_ARRAY,
  type NumericArray,
  viewOf,
} from '../wire/arrays.js';
import { malformed } from '../wire/bytes.js';
import { Decoder, NO_PARTS } from '../wire/decoder.js';
import { Encoder } from '../wire/encoder.js';
import {
  alignUp,
  BODY,
  type Frame,
  HAS_SHARED_BUFFERS,
  Kind,
  Memory,
  rankOf,
} from '../wire/frame.js';
import {
  arrayLengthIn,
  Form,
  numberIn,
  PART_TABLE,
  partTableIn,
  readElements,
} from '../wire/payload.js';
import { readRecord } from '../wire/records/reader.js';
import type { Revive } from '../wire/tags.js';
import type { Activity } from './activity.js';
import { fillFrom, newUnfilledArray, newUnfilledBuffer } from './allocate.js';
import { checkLoan } from './loans.js';
import { Spares } from './spares.js';

/** Picks the memory for the `data` of a value, given the rest of it. */
export type ChooseMemory = (header: object, length: number) => unknown;
/** Where the arrays of a value go. See `ServiceOptions.receive`. */
export type Destination = 'own' | 'view' | ChooseMemory;
/** Gives a value that has been fetched, or throws what is wrong with it. */
export type Fetched = () => unknown;

/** Starts a fetch. `done` runs outside any turn. */
export type StartFetch = (done: (fetched: Fetched) => void) => void;

interface Pull {
  /** Kept from the garbage collector while the addon writes to them. */
  readonly parts: readonly ArrayBufferView[];
  readonly counted: boolean;
  readonly done: () => void;
}

// This many bytes take 40 µs to copy. Above it a pull is worth its bookkeeping, since the sender
// helps and the copy overlaps with JavaScript. Must equal kMaxFetchAtOnce in the addon.
const MAX_FETCH_AT_ONCE_BYTES = 512 << 10;

type Buffers = readonly object[];

/** Whether all of a value is in its frame, so that `read` gives it. */
export function isWhole(frame: Frame): boolean {
  return frame.form !== Form.Rendezvous && (frame.check & HAS_SHARED_BUFFERS) === 0;
}

/** Turns frames into values. */
export class Receiver {
  /** Buffers for reuse. A fetched array may be returned here if the application has not seen it. */
  readonly spares = new Spares();
  /** Gets the objects of a frame that `postMessage` carries. Set on a rank that has threads. */
  fetchSharedBuffers: ((frame: Frame, then: (buffers: Buffers) => void) => void) | undefined =
    undefined;
  private sharedBuffers: Buffers = [];
  private spareEncoder: Encoder | undefined = undefined;
  private readonly pulls = new Map<number, Pull>();

  constructor(
    private readonly progress: ProgressEngine,
    readonly activity: Activity,
    readonly revive: Revive,
  ) {
    progress.dispatcher.on(Kind.Fetched, (frame) => {
      // The pull is unknown if an earlier thread with our address began it.
      const pull = this.pulls.get(frame.key);
      this.pulls.delete(frame.key);
      if (pull === undefined) return;
      if (pull.counted) activity.happened++;
      checkLoan(pull.parts);
      pull.done();
    });
  }

  /**
   * Passes a frame's value to `then`, in this turn or its sender's next: see `inOrder`. Call it in
   * the frame's turn.
   */
  receive(frame: Frame, destination: Destination, then: (fetched: Fetched) => void): void {
    if (isWhole(frame)) return then(() => this.read(frame, destination));
    const kept = frame.keep();
    this.inOrder(kept, then, (done) => {
      if ((kept.check & HAS_SHARED_BUFFERS) === 0) return this.fetch(kept, destination, done);
      this.fetchSharedBuffers!(kept, (buffers) => {
        const release = (fetched: Fetched): void =>
          done(() => this.withSharedBuffers(buffers, fetched));
        if (kept.form !== Form.Rendezvous) release(() => this.read(kept, destination));
        else this.withSharedBuffers(buffers, () => this.fetch(kept, destination, release));
      });
    });
  }

  /** Call in a frame's turn. `then` gets what `start` fetches, before that sender's later frames. */
  inOrder({ source }: Frame, then: (fetched: Fetched) => void, start: StartFetch): void {
    const { dispatcher, ordering } = this.progress;
    if (ordering !== undefined) return then(this.fetchNow(start));
    dispatcher.lanes.hold(source);
    start((fetched) => dispatcher.lanes.release(source, () => then(fetched)));
  }

  /**
   * Blocks until a fetch is done. In a recorded run a message is one turn, even if it comes by
   * rendezvous.
   */
  fetchNow(start: StartFetch): Fetched {
    let result: Fetched | undefined;
    start((fetched) => (result = fetched));
    this.progress.progressUntil(() => result !== undefined);
    return result!;
  }

  get isPulling(): boolean {
    return this.pulls.size > 0;
  }

  /** Returns a copy of the value as it would arrive on another rank. */
  clone(value: unknown): unknown {
    const copy = this.progress.direct.cloneRecord(value);
    if (copy !== NOT_A_RECORD) return copy;
    const encoder = this.spareEncoder ?? new Encoder();
    // A getter in the value may call `clone` again, and must not get the same encoder.
    this.spareEncoder = undefined;
    const parts: ArrayBufferView[] = [];
    try {
      encoder.encode(value, parts);
      const copies = parts.map((part) => bytesOf(part).slice().buffer);
      return new Decoder(encoder.out.memory, 0, encoder.out.length, this.revive).decode(
        copies,
        false,
      );
    } finally {
      encoder.out.reset();
      this.spareEncoder = encoder;
    }
  }

  /** A shared buffer of the value that is being read. */
  sharedBuffer(index: number): object {
    if (!this.sharedBuffers[index]) throw malformed();
    return this.sharedBuffers[index];
  }

  /** The value of a frame that is not a rendezvous request. */
  read(frame: Frame, destination: Destination): unknown {
    const form = frame.form;
    const count = frame.count;
    if (form === Form.Encoded) {
      const decoder = new Decoder(frame.memory, frame.at + BODY, count, this.revive);
      return finish(decoder, NO_PARTS, destination);
    }
    if (typeof destination === 'function') throw lacksData();
    if (form === Form.Record) return readRecord(frame.memory, frame.at + BODY, count);
    if (form === Form.Number) {
      const number = frame.memory.doubles[(frame.at + BODY) >>> 3];
      // Gives a small integer where the number is one, or V8 would compile the program's arithmetic for
      // doubles.
      return Object.is(number | 0, number) ? number | 0 : number;
    }
    if (form === Form.Undefined) return undefined;
    const kind = frame.arrayKind;
    if (destination === 'view') return viewOf(kind, frame.memory.buffer, frame.at + BODY, count);
    const array = newUnfilledArray(kind, count);
    readElements(frame, kind, array, count);
    return array;
  }

  /**
   * Finishes reading the value of a direct receive. `into` is the array that the receive was given.
   */
  readDirect(frame: Frame, into: NumericArray | undefined): unknown {
    if (frame.form !== Form.Rendezvous)
      return into === undefined ? this.readOrFault(frame) : into.subarray(0, frame.count);
    const length = arrayLengthIn(frame);
    const target = into === undefined || into.length === length ? into : into.subarray(0, length);
    const array = this.fetchAtOnce(frame, target);
    if (array !== undefined) return array;
    // The addon said that the array could be fetched, so it has halted since. Its Fault notice has
    // the cause.
    this.progress.drainControlFrames();
    throw this.progress.ended ?? jobEnded();
  }

  /**
   * Copies the array of a rendezvous request within this call. `into`, if given, must have its kind
   * and length. Returns undefined, having done nothing, if that is impossible or the array is too
   * large.
   */
  fetchAtOnce(frame: Frame, into: NumericArray | undefined): NumericArray | undefined {
    const { direct } = this.progress;
    const { arrayKind, source } = frame;
    if (direct === NO_DIRECT || arrayKind === NOT_AN_ARRAY) return undefined;
    const { doubles } = frame.memory;
    const body = (frame.at + BODY) >>> 3;
    const bytes = doubles[body + 3];
    if (bytes > MAX_FETCH_AT_ONCE_BYTES) return undefined;
    const array = into ?? this.spares.take(arrayKind, doubles[body + 1]);
    if (direct.fetchAtOnce(rankOf(source), doubles[body], doubles[body + 4], bytes, array)) {
      // The event is the Taken notice that the sender will get.
      this.activity.cause(source, 1);
      return array;
    }
    if (into === undefined) this.spares.give(array);
    return undefined;
  }

  /** Reads a value for a caller that is not the dispatcher, and fails the job if that throws. */
  readOrFault(frame: Frame): unknown {
    try {
      return this.read(frame, 'own');
    } catch (error) {
      // The message has been taken and is lost, so the job cannot go on.
      this.progress.fault(error);
      throw error;
    }
  }

  /** Pulls an offered array into one of its kind and length. `done` runs outside any turn. */
  fetchInto(frame: Frame, into: NumericArray, done: (fetched: Fetched) => void): void {
    if (!canShrink(into)) return this.pull(frame, [into], () => done(() => into));
    const array = allocate(frame, () => newUnfilledArray(frame.arrayKind, into.length));
    this.pull(frame, [array], () => done(() => copyInto(into, array)));
  }

  /** Pulls an offered value. `done` runs outside any turn. */
  fetch(frame: Frame, destination: Destination, done: (fetched: Fetched) => void): void {
    const kind = frame.arrayKind;
    if (kind === NOT_AN_ARRAY) return this.fetchEncoded(frame.keep(), destination, done);
    const array = allocate(frame, () => this.spares.take(kind, arrayLengthIn(frame)));
    this.pull(frame, [array], () =>
      done(typeof destination === 'function' ? throwing(lacksData()) : () => array),
    );
  }

  private withSharedBuffers<T>(sharedBuffers: Buffers, read: () => T): T {
    this.sharedBuffers = sharedBuffers;
    try {
      return read();
    } finally {
      this.sharedBuffers = [];
    }
  }

  private fetchEncoded(
    frame: Frame,
    destination: Destination,
    done: (fetched: Fetched) => void,
  ): void {
    const table = partTableIn(frame);
    const sizes = Array.from({ length: table.length / 2 }, (_, part) => table[2 * part]);
    const encodedBytes = numberIn(frame, 2);
    const fresh = (size: number): ArrayBuffer => allocate(frame, () => newUnfilledBuffer(size));

    if (encodedBytes === 0) {
      const size = sizes.pop()!;
      const memory = new Memory(fresh(alignUp(size)));
      const parts = sizes.map(fresh);
      const views = [...parts.map((part) => new DataView(part)), memory.bytes.subarray(0, size)];
      const read = (): unknown =>
        finish(new Decoder(memory, 0, size, this.revive), parts, destination);
      return this.pull(frame, views, () => done(read));
    }

    const start = frame.at + PART_TABLE + table.byteLength;
    const decoder = new Decoder(frame.memory, start, encodedBytes, this.revive);
    let read: Fetched | undefined;
    const { data } = decoder.table!;
    // If other parts are missing too, the header is incomplete until all are fetched, and `data` is
    // copied then.
    const onlyDataIsMissing =
      sizes.length === 1 && data?.segment.part === 0 && data.segment.users === 1;
    if (typeof destination === 'function' && onlyDataIsMissing) {
      try {
        const target = place(decoder, NO_PARTS, destination);
        const direct = !canShrink(target);
        const array = direct
          ? target
          : allocate(frame, () => newUnfilledArray(data.kind, data.length));
        return this.pull(frame, [array], () =>
          done(() => {
            if (!direct) copyInto(target, array);
            return decoder.decode(NO_PARTS, false, target);
          }),
        );
      } catch (error) {
        // The parts are pulled despite the error, since the sender waits for its offer to be taken.
        read = throwing(error);
      }
    }
    const parts = sizes.map(fresh);
    this.pull(
      frame,
      parts.map((part) => new DataView(part)),
      () => done(read ?? (() => finish(decoder, parts, destination))),
    );
  }

  private pull(frame: Frame, parts: ArrayBufferView[], done: () => void): void {
    const { progress } = this;
    const id = progress.transport.pull(
      rankOf(frame.source),
      numberIn(frame, 0),
      parts,
      partTableIn(frame),
    );
    // The two events are the Fetched notice here and the Taken notice at the sender.
    this.pulls.set(id, { parts, done, counted: this.activity.cause(frame.source, 2) });
    progress.wake();
  }
}

function finish(
  decoder: Decoder,
  parts: readonly ArrayBuffer[],
  destination: Destination,
): unknown {
  if (typeof destination !== 'function') return decoder.decode(parts, destination === 'view');
  const target = place(decoder, parts, destination);
  copyArray(target, decoder.table!.make(decoder.table!.data!, parts, true) as NumericArray);
  return decoder.decode(parts, false, target);
}

function place(
  decoder: Decoder,
  parts: readonly ArrayBuffer[],
  choose: ChooseMemory,
): NumericArray {
  const data = decoder.table?.data;
  if (!data) throw lacksData();
  const { data: _, ...header } = decoder.decode(parts, false, null) as { data: null };
  return fit(choose(header, data.length), data.kind, data.length, 'what `receive` returned');
}

/**
 * Copies `array` to the front of `target`. It checks the fit again, since `target` may have been
 * resized.
 */
export function copyInto(target: NumericArray, array: NumericArray): NumericArray {
  const front = fit(target, arrayKindOf(array), array.length, 'the array that a message lands in');
  fillFrom(front, array);
  return front;
}

function lacksData(): Error {
  return failure(
    'ERR_INVALID_ARGUMENT',
    'a service with a `receive` function takes an object whose `data` is a typed array.',
  );
}

function throwing(error: unknown): Fetched {
  return () => {
    throw error;
  };
}

function allocate<T>(frame: Frame, make: () => T): T {
  try {
    return make();
  } catch (error) {
    const sender = rankOf(frame.source);
    throw failure(
      'ERR_SYSTEM',
      `no memory for a message from rank ${sender}: ${messageOf(error)}.`,
    );
  }
}
