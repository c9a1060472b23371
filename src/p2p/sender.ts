import { checkRank, failure, jobEnded, messageOf } from '../base/errors.js';
import { EAGER_BYTES, maxMessage, MESSAGE_OVERHEAD } from '../base/limits.js';
import type { ProgressEngine } from '../core/progress.js';
import { type FrameOutput, tracer } from '../core/trace-hooks.js';
import {
  arrayKindOf,
  canShrink,
  elementBytes,
  isGone,
  isShared,
  lengthOf,
  NOT_AN_ARRAY,
  type NumericArray,
} from '../wire/arrays.js';
import { type EncodeOptions, Encoder } from '../wire/encoder.js';
import {
  type Address,
  addressOf,
  BODY,
  copyAligned,
  FIRST_VISIBLE_KIND,
  Frame,
  Kind,
  type Memory,
  rankOf,
  writeHeader,
} from '../wire/frame.js';
import { costOf, Form, PART_TABLE, writeElements, writeForm } from '../wire/payload.js';
import type { Activity } from './activity.js';
import { checkLoan } from './loans.js';

export interface SendOptions {
  /**
   * By default a value is captured when the call returns, and the caller may change it at once.
   * With `borrow`, its typed arrays are read in place until the operation finishes.
   */
  borrow?: boolean;
}

/** A value that has been announced, and that its receiver has yet to pull. */
export interface Offer {
  /** The caller's memory, if that is what will be read. */
  readonly borrowed: readonly ArrayBufferView[] | undefined;
  /** Whether its being taken is among the events that quiescence counts. */
  counted: boolean;
  /** Runs once it has been pulled, outside any turn. */
  onTaken: (() => void) | undefined;
}

/** What few frames need. */
export interface Extras extends EncodeOptions {
  readonly check?: number;
}

// Up to this size, copying into the staging area is quicker than handing the addon a view.
const STAGED_BYTES = 2048;

/** Turns values into frames. */
export class Sender {
  /** What the last `send` left to be pulled, if anything. */
  offer: Offer | undefined = undefined;
  /** Not while this thread may be killed, which would take the memory from under the receiver. */
  mayBorrow = true;
  /** Where a spawned thread notes the ranks that it has sent to. */
  sentTo: Uint8Array | undefined = undefined;
  private readonly maxBytes = maxMessage();
  private readonly transport: FrameOutput;
  /** By rank: whether this main thread has sent to another kind of thread there. */
  private readonly uncounted: Uint8Array;
  protected readonly staging: Memory;
  private readonly offers = new Map<number, Offer>();
  /** A getter in a value may itself send, so there can be several at work. */
  private readonly spareEncoders: Encoder[] = [];

  constructor(
    private readonly progress: ProgressEngine,
    private readonly activity: Activity,
    private readonly size: number,
  ) {
    this.transport = tracer?.watch(progress.transport) ?? progress.transport;
    this.uncounted = new Uint8Array(size);
    this.staging = progress.transport.staging;
    progress.dispatcher.on(Kind.Taken, (frame) => this.taken(frame.key));
  }

  /** Throws unless the job is running and has this rank. */
  checkDestination(rank: number): void {
    if (this.progress.ended !== undefined) throw jobEnded();
    this.checkRank(rank);
  }

  checkRank(rank: number): void {
    checkRank(rank, this.size, 'job');
  }

  /** Sends a frame with no value. */
  signal(to: Address, kind: Kind, key: number, argument: number): void {
    this.stage(to, kind, key, argument, 0, undefined);
    this.transport.send(to, BODY);
    if (kind >= FIRST_VISIBLE_KIND) this.count(to);
  }

  /**
   * Returns the message's cost. One that is large, or costs more than `room`, is only announced.
   * If this throws, nothing was sent.
   */
  send(
    to: Address,
    kind: Kind,
    key: number,
    argument: number,
    value: unknown,
    borrow = false,
    room = Infinity,
    extras?: Extras,
  ): number {
    const { staging } = this;
    const check = extras?.check ?? 0;
    const most = room - MESSAGE_OVERHEAD;
    const arrayKind = arrayKindOf(value);
    let cost = MESSAGE_OVERHEAD;
    this.offer = undefined;
    const sharing = extras?.sharing;
    if (
      arrayKind !== NOT_AN_ARRAY &&
      goesAsElements(value as NumericArray, sharing !== undefined)
    ) {
      const length = lengthOf(value as NumericArray);
      this.checkSize(length * elementBytes(arrayKind));
      this.stage(to, kind, key, argument, check, value);
      cost += this.sendArray(to, arrayKind, value as NumericArray, length, borrow, most);
    } else if (most >= 8 && (typeof value === 'number' || value === undefined)) {
      this.stage(to, kind, key, argument, check, value);
      writeForm(staging, value === undefined ? Form.Undefined : Form.Number, NOT_AN_ARRAY, 0);
      staging.doubles[BODY / 8] = value ?? 0;
      this.transport.send(to, BODY + 8);
      cost += 8;
    } else {
      const encoder = this.spareEncoders.pop() ?? new Encoder();
      const parts: ArrayBufferView[] = [];
      try {
        encoder.encode(value, parts, extras);
        let size = encoder.out.length;
        for (const part of parts) size += part.byteLength;
        this.checkSize(size);
        this.stage(to, kind, key, argument, sharing ? check | sharing.commit() : check, value);
        this.offer = undefined;
        cost = this.sendEncoded(to, encoder, parts, borrow, most);
      } finally {
        encoder.out.reset();
        this.spareEncoders.push(encoder);
      }
    }
    if (kind >= FIRST_VISIBLE_KIND) this.count(to);
    // A spawn is pulled by a pool thread, wherever it is sent.
    const offer = this.offer as Offer | undefined;
    if (offer !== undefined) offer.counted = kind !== Kind.Spawn && this.activity.cause(to, 0);
    return cost;
  }

  /** Answers a call with what was thrown. What went wrong matters more than its odd properties. */
  sendThrown(to: Address, call: number, thrown: unknown, kind: Kind = Kind.Thrown): void {
    try {
      this.send(to, kind, 0, call, thrown, false, Infinity, {
        lenient: thrown instanceof Error,
      });
    } catch (refusal) {
      this.send(
        to,
        kind,
        0,
        call,
        failure('ERR_NOT_CLONEABLE', `what was thrown cannot be sent: ${messageOf(refusal)}`),
      );
    }
  }

  /** Sends a counted frame to each rank that `marks` names, after all that has gone there. */
  sendFlushMarkers(marks = this.uncounted): void {
    for (let rank = 0; rank < marks.length; rank++)
      if (Atomics.exchange(marks, rank, 0) !== 0)
        this.signal(addressOf(rank, 0), Kind.FlushMarker, 0, 0);
  }

  protected checkSize(bytes: number): void {
    if (bytes > this.maxBytes) throw tooLarge(bytes, this.maxBytes);
  }

  /** Begins a frame that is sure to be sent. */
  protected stage(
    _to: Address,
    kind: Kind,
    key: number,
    argument: number,
    check: number,
    _value: unknown,
  ): void {
    writeHeader(this.staging, kind, key, argument, check);
  }

  private count(to: Address): void {
    if (this.sentTo !== undefined) Atomics.store(this.sentTo, rankOf(to), 1);
    else if (!this.activity.cause(to, 1)) this.uncounted[rankOf(to)] = 1;
  }

  private sendArray(
    to: Address,
    kind: number,
    array: NumericArray,
    length: number,
    borrow: boolean,
    most: number,
  ): number {
    const size = length * elementBytes(kind);
    if (size > EAGER_BYTES || (size > most && size > 0)) {
      this.transport.send(
        to,
        this.stageRendezvous([array], kind, length, 0, borrow && size > EAGER_BYTES),
      );
      return size;
    }
    writeForm(this.staging, Form.Array, kind, length);
    if (size > STAGED_BYTES) {
      this.transport.sendWithTail(to, BODY, array);
    } else {
      writeElements(this.staging, kind, array, length);
      this.transport.send(to, BODY + size);
    }
    return size;
  }

  private sendEncoded(
    to: Address,
    { out }: Encoder,
    parts: ArrayBufferView[],
    borrow: boolean,
    most: number,
  ): number {
    const { staging, transport } = this;
    const size = out.length;
    // The table of binaries may take the encoding a little past the limit.
    const fits = size <= EAGER_BYTES + 1024 && (size <= most || parts.length > 0);
    if (fits && parts.length === 0) {
      writeForm(staging, Form.Encoded, NOT_AN_ARRAY, size);
      if (size > STAGED_BYTES) {
        transport.sendWithTail(to, BODY, out.written());
      } else {
        copyAligned(out.memory, 0, staging, BODY, size);
        transport.send(to, BODY + size);
      }
      return MESSAGE_OVERHEAD + size;
    }
    // The encoder's memory is reused, so a borrowed encoding needs a copy of its own.
    borrow &&= parts.length > 0;
    if (!fits) parts.push(borrow ? out.written().slice() : out.written());
    const staged = this.stageRendezvous(parts, NOT_AN_ARRAY, 0, fits ? size : 0, borrow);
    if (fits) transport.sendWithTail(to, staged, out.written());
    else transport.send(to, staged);
    return costOf(new Frame(staging, 0, staged, 0, true));
  }

  /** Offers the parts and stages their announcement, whose length it returns. */
  private stageRendezvous(
    parts: ArrayBufferView[],
    arrayKind: number,
    arrayLength: number,
    encodedBytes: number,
    borrow: boolean,
  ): number {
    const { staging } = this;
    const copy = !borrow || !this.mayBorrow || parts.some(canShrink);
    const table = new Float64Array(staging.buffer, PART_TABLE, 2 * parts.length);
    const id = this.transport.offer(parts, table, copy);
    this.offers.set(
      id,
      (this.offer = { borrowed: copy ? undefined : parts, counted: false, onTaken: undefined }),
    );
    writeForm(staging, Form.Rendezvous, arrayKind, parts.length);
    staging.doubles[BODY / 8] = id;
    staging.doubles[BODY / 8 + 1] = arrayLength;
    staging.doubles[BODY / 8 + 2] = encodedBytes;
    return PART_TABLE + table.byteLength;
  }

  private taken(id: number): void {
    const offer = this.offers.get(id);
    this.offers.delete(id);
    if (offer?.counted) this.activity.happened++;
    // A call checks for itself, since its answer may come before this.
    if (offer?.borrowed !== undefined && offer.onTaken !== undefined) checkLoan(offer.borrowed);
    offer?.onTaken?.();
  }
}

/** The encoder shares a shared array, and reports a detached one, which looks empty. */
function goesAsElements(array: NumericArray, sharing: boolean): boolean {
  if (sharing && isShared(array)) return false;
  return lengthOf(array) > 0 || !isGone(array);
}

function tooLarge(bytes: number, most: number): Error {
  const text = `this message has ${bytes} bytes, and the limit is ${most}. Send it in pieces, or raise INUK_MAX_MESSAGE.`;
  return failure('ERR_TOO_LARGE', text);
}
