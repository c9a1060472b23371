// What ranks agree on. native/base/protocol.h holds the addon's side.
//
//   byte 0   kind         u8
//   byte 1   form, and array kind: see payload.ts
//   byte 3   time         u8    bits 32 to 39
//   byte 4   check        u32   for a collective, the hash of its signature; otherwise flags
//   byte 8   key          f64   a service, a port or a group
//   byte 16  argument     f64   a tag, a call number, a count
//   byte 24  count: see payload.ts
//   byte 28  time         u32   its sender's Lamport clock, in a run that is recorded or replayed
//   byte 32  the body

/** Must equal kProtocolVersion in the addon. It changes with anything that ranks agree on. */
export const PROTOCOL_VERSION = 2;

/** The size of the header of a notice from the addon. The notice's data follows directly. */
export const NOTICE_BYTES = 24;
export const BODY = 32;
/** Must equal kMaxFrame in the addon. */
export const MAX_FRAME_BYTES = 96 << 10;

export const Kind = {
  // From the addon.
  Taken: 1,
  Fetched: 2,
  Fault: 3,
  Wake: 4,
  Notified: 5,
  Demand: 6,
  Kill: 7,
  Cancelled: 8,
  PoolIdle: 9,
  Accessed: 10,
  /** Arrives only if the engine forwards accesses. engine/hub/windows.ts has the layout. */
  Access: 11,
  // Between the inner layers of two threads.
  Step: 16,
  Probe: 17,
  Verdict: 18,
  Credit: 19,
  PortName: 21,
  Fetch: 22,
  SharedBuffers: 23,
  Greeting: 24,
  /**
   * The frames of deadlock detection and of clock synchronization. Neither counts as an arrival.
   */
  Inquiry: 25,
  Clock: 26,
  // The application can see these or their order, so each is a turn.
  Post: 32,
  Call: 33,
  Result: 34,
  Thrown: 35,
  Unknown: 36,
  PortMessage: 37,
  PortRequest: 38,
  Spawn: 39,
  Cancel: 40,
  Failure: 41,
  /** Has no content. Its arrival shows that the frames sent before it have arrived. */
  FlushMarker: 42,
} as const;
export type Kind = (typeof Kind)[keyof typeof Kind];
export const FIRST_VISIBLE_KIND = Kind.Post;

/** Whether a recording logs frames of this kind. */
export function isMessage(kind: Kind): boolean {
  return kind >= FIRST_VISIBLE_KIND && kind !== Kind.FlushMarker;
}

/** A flag in `check`: the frame's value holds SharedArrayBuffers, which are sent separately. */
export const HAS_SHARED_BUFFERS = 1;
/** Flags in the `check` of a Spawn, which the pool reads. */
export const DEDICATED = 2;
export const KILL = 4;

/** A rank and one of its threads. Thread 0 is the main thread. */
export type Address = number;
const THREAD_BITS = 10;
/** The part of an address that is the thread. */
export const THREAD_MASK = 1023;
/** The thread that starts and ends the pool's threads. */
export const POOL_MANAGER_THREAD = 1022;
/**
 * A pseudo-thread: a Spawn sent here, within a rank, goes to whichever pool thread is free first.
 */
export const POOL_THREAD = 1021;

export function addressOf(rank: number, thread: number): Address {
  return (rank << THREAD_BITS) | thread;
}

export function rankOf(address: Address): number {
  return address >> THREAD_BITS;
}

export function threadOf(address: Address): number {
  return address & THREAD_MASK;
}

export function placeOf(rank: number, thread: number): string {
  return thread === 0 ? `rank ${rank}` : `thread ${thread} of rank ${rank}`;
}

/**
 * Returns the `check` that makes a receiver see `origin` as the source, instead of the world rank.
 */
export function checkFor(origin: number): number {
  return (origin + 1) << 1;
}

/** A buffer with the typed views through which frames are read and written. */
export class Memory {
  readonly bytes: Uint8Array;
  readonly words: Uint32Array;
  readonly doubles: Float64Array;
  readonly view: DataView;

  constructor(readonly buffer: ArrayBuffer) {
    this.bytes = new Uint8Array(buffer);
    this.view = new DataView(buffer);
    this.words = new Uint32Array(buffer, 0, Math.floor(buffer.byteLength / 4));
    this.doubles = new Float64Array(buffer, 0, Math.floor(buffer.byteLength / 8));
  }
}

export function alignUp(offset: number): number {
  return Math.ceil(offset / 8) * 8;
}

export function writeHeader(
  memory: Memory,
  kind: Kind,
  key: number,
  argument: number,
  check: number,
): void {
  memory.words[0] = kind;
  memory.words[1] = check;
  memory.doubles[1] = key;
  memory.doubles[2] = argument;
}

/** Call after `writeHeader`. */
export function writeTime(memory: Memory, time: number): void {
  if (time >= 2 ** 32) memory.bytes[3] = time / 2 ** 32;
  memory.words[7] = time;
}

// Kept frames share slabs, since allocating a buffer for each frame would cost 2 µs.
const SLAB_BYTES = 32 << 10;
let slab = new Memory(new ArrayBuffer(0));
let slabUsed = SLAB_BYTES;

/** A frame, read in place, with its header fields parsed. `at` is a multiple of 8. */
export class Frame {
  declare at: number;
  declare length: number;
  declare source: Address;
  declare kind: number;
  /** payload.ts explains `form`, `arrayKind` and `count`. A notice has none of the three. */
  declare form: number;
  declare arrayKind: number;
  declare count: number;
  declare check: number;
  declare key: number;
  declare argument: number;

  constructor(
    readonly memory: Memory,
    at: number,
    length: number,
    source: Address,
    /** Whether the memory is the transport's, and so is reused for the next frame. */
    private readonly isTransient: boolean,
  ) {
    this.moveTo(at, length, source);
  }

  /**
   * Points this object at another frame. A transport reuses one object for all frames in its
   * memory.
   */
  moveTo(at: number, length: number, source: Address): this {
    const { words, doubles } = this.memory;
    const head = words[at >>> 2];
    this.at = at;
    this.length = length;
    this.source = source;
    this.kind = head & 255;
    this.form = (head >> 8) & 255;
    this.arrayKind = (head >> 16) & 255;
    this.count = length < BODY ? 0 : words[(at >>> 2) + 6];
    this.check = words[(at >>> 2) + 1];
    this.key = doubles[(at >>> 3) + 1];
    this.argument = doubles[(at >>> 3) + 2];
    return this;
  }

  get bytes(): Uint8Array {
    return this.memory.bytes.subarray(this.at, this.at + this.length);
  }

  /** The rank that a handler or a receive sees as the sender. See `checkFor`. */
  get origin(): number {
    return this.check > 1 ? (this.check >> 1) - 1 : this.source >> THREAD_BITS;
  }

  get time(): number {
    const { words } = this.memory;
    const high = words[this.at >> 2] >>> 24;
    const low = words[(this.at >> 2) + 7];
    // Skipping the multiplication lets V8 keep the result as a small integer.
    return high === 0 ? low : high * 2 ** 32 + low;
  }

  /**
   * Returns a frame that stays valid: a copy if the memory is the transport's, or else this frame.
   */
  keep(): Frame {
    if (!this.isTransient) return this;
    const size = (this.length + 7) & ~7;
    if (size > SLAB_BYTES / 4) return this.copyTo(new Memory(new ArrayBuffer(size)), 0);
    if (slabUsed + size > SLAB_BYTES) {
      slab = new Memory(new ArrayBuffer(SLAB_BYTES));
      slabUsed = 0;
    }
    slabUsed += size;
    return this.copyTo(slab, slabUsed - size);
  }

  private copyTo(memory: Memory, at: number): Frame {
    copyAligned(this.memory, this.at, memory, at, this.length);
    return new Frame(memory, at, this.length, this.source, false);
  }
}

/** A frame in memory of its own. */
export function frameOf(source: Address, head: Uint8Array, tail?: Uint8Array): Frame {
  const length = head.length + (tail?.length ?? 0);
  const memory = new Memory(new ArrayBuffer(alignUp(length)));
  memory.bytes.set(head);
  if (tail) memory.bytes.set(tail, head.length);
  return new Frame(memory, 0, length, source, false);
}

/** Copies between offsets that are multiples of 4. It may round `size` up to a multiple of 4. */
export function copyAligned(
  from: Memory,
  start: number,
  to: Memory,
  at: number,
  size: number,
): void {
  // Below this, a loop beats making a view even before V8 has compiled it.
  if (size > 32) return to.bytes.set(new Uint8Array(from.buffer, start, size), at);
  const source = from.words;
  const target = to.words;
  for (let i = 0, count = (size + 3) >> 2; i < count; i++) {
    target[(at >> 2) + i] = source[(start >> 2) + i];
  }
}
