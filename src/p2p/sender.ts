import { checkRank, failure, jobEnded, messageOf } from '../base/errors.js';
import { EAGER_BYTES, maxMessage, MESSAGE_OVERHEAD } from '../base/limits.js';
import { NO_DIRECT, Register } from '../core/direct.js';
import type { ProgressEngine } from '../core/progress.js';
import { type FrameOutput, tracer } from '../core/trace-hooks.js';
import {
  arrayKindOf,
  canShrink,
  elementBytes,
  isGone,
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
  Kind,
  type Memory,
  rankOf,
  THREAD_MASK,
  writeHeader,
} from '../wire/frame.js';
import { Form, PART_BYTES, PART_TABLE, writeElements, writeForm } from '../wire/payload.js';
import type { Sharing } from '../wire/tags.js';
import type { Activity } from './activity.js';
import { checkLoan } from './loans.js';

/** The options of a call that sends a value. */
export interface SendOptions {
  /**
   * Reads the value's typed arrays in place until the operation finishes, so leave them alone until
   * then. Default: false, which captures the value before the call returns.
   */
  borrow?: boolean;
}

/** A value that waits at its sender for the receiver to pull it: the rendezvous protocol. */
export interface Offer {
  /** What flow control charges for it. */
  readonly cost: number;
  /** The caller's memory, if that is what will be read. */
  readonly borrowed: readonly ArrayBufferView[] | undefined;
  /** Whether quiescence counts the offer's Taken notice as an event. */
  readonly counted: boolean;
  /** Runs once it has been pulled, outside any turn. */
  onTaken: (() => void) | undefined;
}

/** The cost of a message that has left whole, or else its offer. */
export type Sent = number | Offer;

export function costOfSent(sent: Sent): number {
  return typeof sent === 'number' ? sent : sent.cost;
}

/** A message that leaves whole never costs more. A table of binaries may add to EAGER_BYTES. */
export const MAX_EAGER_COST = MESSAGE_OVERHEAD + EAGER_BYTES + 1024;

/** The options that few sends need. */
export interface Extras extends EncodeOptions {
  readonly check?: number;
}

// Up to this size, copying into the staging area is quicker than handing the addon a view.
const STAGED_BYTES = 2048;

/** Turns values into frames. */
export class Sender {
  /**
   * False while this thread may be killed, which would free borrowed memory while the receiver
   * reads it.
   */
  mayBorrow = true;
  /** Where a spawned thread notes the ranks that it has sent to. */
  sentTo: Uint8Array | undefined = undefined;
  private readonly maxBytes = maxMessage();
  private readonly transport: FrameOutput;
  /**
   * By rank: whether this main thread has sent a frame to a thread there that is not the main one.
   */
  private readonly uncounted: Uint8Array;
  protected readonly staging: Memory;
  private readonly offers = new Map<number, Offer>();
  /** A getter in a value may itself send, so several encoders can be in use at once. */
  private readonly spareEncoders: Encoder[] = [];

  constructor(
    private readonly progress: ProgressEngine,
    private readonly activity: Activity,
    /** How many ranks the job has. */
    readonly size: number,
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
   * Sends a value, by rendezvous if it is large or costs more than `room`. If this throws, nothing
   * was sent.
   */
  send(
    to: Address,
    kind: Kind,
    key: number,
    argument: number,
    value: unknown,
    borrow = false,
    room = MAX_EAGER_COST,
    extras?: Extras,
  ): Sent {
    const isArray = typeof value === 'object' && ArrayBuffer.isView(value);
    const { direct } = this.progress;
    let sent: Sent = 0;
    if (direct !== NO_DIRECT && room >= MAX_EAGER_COST && !extras?.sharing) {
      const isPlain = isArray || typeof value === 'number' || value === undefined;
      // This precedes the header, since a getter in the value may send and overwrite the staging
      // area.
      const plain = isPlain ? value : direct.asRecord(value);
      writeHeader(this.staging, kind, key, argument, extras?.check ?? 0);
      direct.registers[Register.To] = to;
      direct.sendValue(plain);
      sent = direct.registers[Register.Cost];
    }
    sent ||= isArray
      ? this.sendArray(to, kind, key, argument, value as NumericArray, borrow, room, extras)
      : this.sendEncoded(to, kind, key, argument, value, borrow, room, extras);
    if (kind < FIRST_VISIBLE_KIND) return sent;
    if (this.sentTo === undefined && (to & THREAD_MASK) === 0) this.activity.caused++;
    else this.count(to);
    return sent;
  }

  /**
   * Answers a call with what was thrown. Properties of an error that cannot be sent are left out.
   */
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

  /**
   * Sends a counted frame to each rank that is set in `marks`, behind all earlier frames, and
   * clears the marks.
   */
  sendFlushMarkers(marks = this.uncounted): void {
    for (let rank = 0; rank < marks.length; rank++)
      if (Atomics.exchange(marks, rank, 0) !== 0)
        this.signal(addressOf(rank, 0), Kind.FlushMarker, 0, 0);
  }

  protected checkSize(bytes: number): void {
    if (bytes > this.maxBytes) throw tooLarge(bytes, this.maxBytes);
  }

  /** Writes the header of a frame. Call it only once the frame is sure to be sent. */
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
    kind: Kind,
    key: number,
    argument: number,
    array: NumericArray,
    borrow: boolean,
    room: number,
    extras: Extras | undefined,
  ): Sent {
    const arrayKind = arrayKindOf(array);
    if (arrayKind === NOT_AN_ARRAY || !goesAsElements(array, extras?.sharing))
      return this.sendEncoded(to, kind, key, argument, array, borrow, room, extras);
    const { staging, transport } = this;
    const length = lengthOf(array);
    const size = length * elementBytes(arrayKind);
    this.checkSize(size);
    this.stage(to, kind, key, argument, extras?.check ?? 0, array);
    if (size > EAGER_BYTES || (MESSAGE_OVERHEAD + size > room && size > 0)) {
      const offer = this.stageOffer(
        to,
        [array],
        arrayKind,
        length,
        0,
        borrow && size > EAGER_BYTES,
      );
      transport.send(to, PART_TABLE + PART_BYTES);
      return offer;
    }
    writeForm(staging, Form.Array, arrayKind, length);
    if (size > STAGED_BYTES) {
      transport.sendWithTail(to, BODY, array);
    } else {
      writeElements(staging, arrayKind, array, length);
      transport.send(to, BODY + size);
    }
    return MESSAGE_OVERHEAD + size;
  }

  private sendEncoded(
    to: Address,
    kind: Kind,
    key: number,
    argument: number,
    value: unknown,
    borrow: boolean,
    room: number,
    extras: Extras | undefined,
  ): Sent {
    const { staging, transport } = this;
    const check = extras?.check ?? 0;
    if (
      (typeof value === 'number' || value === undefined) &&
      room >= MESSAGE_OVERHEAD + 8 &&
      !extras?.sharing?.transfers
    ) {
      this.stage(to, kind, key, argument, check, value);
      writeForm(staging, value === undefined ? Form.Undefined : Form.Number, NOT_AN_ARRAY, 0);
      staging.doubles[BODY / 8] = value ?? 0;
      transport.send(to, BODY + 8);
      return MESSAGE_OVERHEAD + 8;
    }
    const encoder = this.spareEncoders.pop() ?? new Encoder();
    const parts: ArrayBufferView[] = [];
    try {
      encoder.encode(value, parts, extras);
      const { out } = encoder;
      const size = out.length;
      const isWhole =
        parts.length === 0 && MESSAGE_OVERHEAD + size <= Math.min(room, MAX_EAGER_COST);
      if (!isWhole) this.checkSize(parts.reduce((sum, part) => sum + part.byteLength, size));
      this.stage(to, kind, key, argument, check | (extras?.sharing?.commit() ?? 0), value);
      if (!isWhole) return this.offerEncoded(to, encoder, parts, borrow);
      writeForm(staging, Form.Encoded, NOT_AN_ARRAY, size);
      if (size > STAGED_BYTES) {
        transport.sendWithTail(to, BODY, out.written());
      } else {
        copyAligned(out.memory, 0, staging, BODY, size);
        transport.send(to, BODY + size);
      }
      return MESSAGE_OVERHEAD + size;
    } finally {
      encoder.out.reset();
      this.spareEncoders.push(encoder);
    }
  }

  /**
   * Offers an encoded value. The encoding goes in the request's frame if it fits and there are
   * other parts. Otherwise it becomes a part itself.
   */
  private offerEncoded(
    to: Address,
    { out }: Encoder,
    parts: ArrayBufferView[],
    borrow: boolean,
  ): Offer {
    const fits = parts.length > 0 && MESSAGE_OVERHEAD + out.length <= MAX_EAGER_COST;
    // The encoder's memory is reused, so a borrowed encoding needs a copy of its own.
    borrow &&= parts.length > 0;
    if (!fits) parts.push(borrow ? out.written().slice() : out.written());
    const offer = this.stageOffer(to, parts, NOT_AN_ARRAY, 0, fits ? out.length : 0, borrow);
    const staged = PART_TABLE + PART_BYTES * parts.length;
    if (fits) this.transport.sendWithTail(to, staged, out.written());
    else this.transport.send(to, staged);
    return offer;
  }

  /** Offers the parts, and completes the staged frame as their rendezvous request. */
  private stageOffer(
    to: Address,
    parts: ArrayBufferView[],
    arrayKind: number,
    arrayLength: number,
    encodedBytes: number,
    borrow: boolean,
  ): Offer {
    const { staging } = this;
    const copy = !borrow || !this.mayBorrow || parts.some(canShrink);
    const table = new Float64Array(staging.buffer, PART_TABLE, 2 * parts.length);
    const id = this.transport.offer(parts, table, copy, rankOf(to));
    writeForm(staging, Form.Rendezvous, arrayKind, parts.length);
    staging.doubles[BODY / 8] = id;
    staging.doubles[BODY / 8 + 1] = arrayLength;
    staging.doubles[BODY / 8 + 2] = encodedBytes;
    let cost = MESSAGE_OVERHEAD + encodedBytes;
    for (let i = 0; i < parts.length; i++) cost += table[2 * i];
    // A spawn is pulled by a pool thread, wherever it is sent.
    const counted = staging.bytes[0] !== Kind.Spawn && this.activity.cause(to, 0);
    const offer: Offer = { cost, borrowed: copy ? undefined : parts, counted, onTaken: undefined };
    this.offers.set(id, offer);
    return offer;
  }

  private taken(id: number): void {
    const offer = this.offers.get(id);
    this.offers.delete(id);
    if (offer?.counted) this.activity.happened++;
    // A call checks its own loan, since its answer may come before the Taken notice.
    if (offer?.borrowed !== undefined && offer.onTaken !== undefined) checkLoan(offer.borrowed);
    offer?.onTaken?.();
  }
}

/**
 * Whether an array is sent as raw elements. Shared, transferred and detached arrays need the
 * encoder.
 */
function goesAsElements(array: NumericArray, sharing: Sharing | undefined): boolean {
  if (sharing?.passesBufferOf(array) || sharing?.transfers) return false;
  return lengthOf(array) > 0 || !isGone(array);
}

function tooLarge(bytes: number, most: number): Error {
  const text = `this message has ${bytes} bytes, and the limit is ${most}. Send it in pieces, or raise INUK_MAX_MESSAGE.`;
  return failure('ERR_TOO_LARGE', text);
}
