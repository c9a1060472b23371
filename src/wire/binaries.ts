// The typed arrays, DataViews and ArrayBuffers inside a value.
//
// Their bytes travel as segments: only what is viewed, and once for views that share it. A segment
// lies in the encoding or, if large, is a part of its own that moves without being encoded.
//
// The table is: the segments (size, flags, then a resizable one's maximum, then the bytes unless
// they are a part), the binaries (kind, segment, offset, length), and the binary that is the
// value's `data` property, plus one.
import { EAGER_BYTES } from '../base/limits.js';
import {
  ARRAY_BUFFER,
  BUFFER,
  bytesOf,
  DATA_VIEW,
  elementBytes,
  type NumericArray,
  viewOf,
} from './arrays.js';
import { type ByteReader, type ByteWriter, malformed } from './bytes.js';
import type { Memory } from './frame.js';

const IS_PART = 1;
const IS_RESIZABLE = 2;
/** The addon takes one more, for the encoding itself. */
const MAX_PARTS = 1024;
// A part costs a system call, which is about the price of copying this much twice.
const MIN_PART_BYTES = 4096;
// Views of one buffer this close together still share a buffer on arrival.
const BRIDGED_GAP = 256;

export interface Binary {
  readonly kind: number;
  readonly view: ArrayBufferView;
}

interface Placement {
  segment: number;
  offset: number;
}

/** Writes the table of binaries. If `parts` is given, large segments are added to it instead. */
export function writeBinaries(
  out: ByteWriter,
  binaries: readonly Binary[],
  data: number,
  parts: ArrayBufferView[] | undefined,
): void {
  const placements = binaries.map((): Placement => ({ segment: 0, offset: 0 }));
  const segments = binaries.length === 1 ? [binaries[0]] : gather(binaries, placements);
  out.count(segments.length);
  for (const { kind, view } of segments) {
    const size = view.byteLength;
    const resizable = kind === ARRAY_BUFFER && (view.buffer as ArrayBuffer).resizable;
    const isPart =
      parts !== undefined &&
      parts.length < MAX_PARTS &&
      size >= MIN_PART_BYTES &&
      out.length + size > EAGER_BYTES;
    out.count(size);
    out.byte((isPart ? IS_PART : 0) | (resizable ? IS_RESIZABLE : 0));
    if (resizable) out.count((view.buffer as ArrayBuffer).maxByteLength);
    if (isPart) parts.push(view);
    else out.aligned(view instanceof Uint8Array ? view : bytesOf(view));
  }
  out.count(binaries.length);
  binaries.forEach(({ kind, view }, index) => {
    out.byte(kind);
    out.count(placements[index].segment);
    out.count(placements[index].offset);
    out.count(view.byteLength / elementBytes(kind));
  });
  out.count(data + 1);
}

/** Finds the segments, and fills in where each binary lies in them. */
function gather(binaries: readonly Binary[], placements: Placement[]): Binary[] {
  const byBuffer = new Map<ArrayBufferLike, number[]>();
  binaries.forEach(({ view }, index) => {
    const sharers = byBuffer.get(view.buffer);
    if (sharers) sharers.push(index);
    else byBuffer.set(view.buffer, [index]);
  });
  const segments: Binary[] = [];
  for (const sharers of byBuffer.values()) {
    for (const run of runsOf(sharers, binaries)) {
      const segment = span(run.map((index) => binaries[index]));
      for (const index of run) {
        const offset = binaries[index].view.byteOffset - segment.view.byteOffset;
        placements[index] = { segment: segments.length, offset };
      }
      segments.push(segment);
    }
  }
  return segments;
}

/** Splits the views of one buffer where they are far apart. */
function runsOf(sharers: number[], binaries: readonly Binary[]): number[][] {
  if (sharers.some((index) => binaries[index].kind === ARRAY_BUFFER)) return [sharers];
  sharers.sort((a, b) => binaries[a].view.byteOffset - binaries[b].view.byteOffset);
  const runs: number[][] = [];
  let end = -Infinity;
  for (const index of sharers) {
    const { kind, view } = binaries[index];
    // Small Buffers share a pool by accident, and what lies between them belongs to others.
    if (view.byteOffset >= end + (kind === BUFFER ? 0 : BRIDGED_GAP)) runs.push([]);
    runs.at(-1)!.push(index);
    end = Math.max(end, view.byteOffset + view.byteLength);
  }
  return runs;
}

function span(run: Binary[]): Binary {
  const whole = run.length === 1 ? run[0] : run.find(({ kind }) => kind === ARRAY_BUFFER);
  if (whole) return whole;
  let end = 0;
  let alignment = 1;
  for (const { kind, view } of run) {
    end = Math.max(end, view.byteOffset + view.byteLength);
    alignment = Math.max(alignment, elementBytes(kind));
  }
  const { buffer, byteOffset } = run[0].view;
  const start = byteOffset - (byteOffset % alignment);
  return { kind: DATA_VIEW, view: new DataView(buffer, start, end - start) };
}

interface Segment {
  readonly size: number;
  readonly maxByteLength: number | undefined;
  /** The segment's offset in the encoding's memory, or -1 for a part. */
  readonly at: number;
  /** The segment's index among the parts, or -1. */
  readonly part: number;
  users: number;
  buffer: ArrayBuffer | undefined;
}

export interface BinaryEntry {
  readonly kind: number;
  readonly segment: Segment;
  readonly offset: number;
  readonly length: number;
}

/** A parsed table of binaries. */
export class BinaryTable {
  readonly entries: BinaryEntry[] = [];
  /** The value's `data` property, if that is a typed array. */
  readonly data: BinaryEntry | undefined;

  constructor(
    input: ByteReader,
    private readonly memory: Memory,
  ) {
    const segments: Segment[] = [];
    for (let left = input.count(), parts = 0; left > 0; left--) {
      const size = input.count();
      const flags = input.byte();
      const maxByteLength = flags & IS_RESIZABLE ? input.count() : undefined;
      const part = flags & IS_PART ? parts++ : -1;
      const at = part < 0 ? input.aligned(size) : -1;
      segments.push({ size, maxByteLength, at, part, users: 0, buffer: undefined });
    }
    for (let left = input.count(); left > 0; left--) {
      const kind = input.byte();
      const segment = segments[input.count()];
      const offset = input.count();
      const length = input.count();
      if (!segment || !(offset + length * elementBytes(kind) <= segment.size)) throw malformed();
      segment.users++;
      this.entries.push({ kind, segment, offset, length });
    }
    const data = input.count();
    this.data = data > 0 ? this.entries[data - 1] : undefined;
  }

  /**
   * Creates the binary that `entry` describes. With `inPlace`, it may view the encoding's own
   * memory.
   */
  make(entry: BinaryEntry, parts: readonly ArrayBuffer[], inPlace: boolean): NumericArray | object {
    const { kind, segment, length } = entry;
    const borrows = inPlace && segment.part < 0 && segment.users === 1 && kind !== ARRAY_BUFFER;
    const buffer = borrows ? this.memory.buffer : (segment.buffer ??= this.own(segment, parts));
    const offset = entry.offset + (borrows ? segment.at : 0);
    if (kind === ARRAY_BUFFER) return buffer;
    if (kind === DATA_VIEW) return new DataView(buffer, offset, length);
    return viewOf(kind, buffer, offset, length);
  }

  private own(segment: Segment, parts: readonly ArrayBuffer[]): ArrayBuffer {
    const { size, maxByteLength, at, part } = segment;
    if (part >= 0 && parts[part]?.byteLength !== size) throw malformed();
    const buffer = part >= 0 ? parts[part] : this.memory.buffer.slice(at, at + size);
    if (maxByteLength === undefined) return buffer;
    const resizable = new ArrayBuffer(size, { maxByteLength });
    new Uint8Array(resizable).set(new Uint8Array(buffer));
    return resizable;
  }
}
