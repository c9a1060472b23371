// Frames travel between threads and over sockets in batches. A record is its source, its destination
// and its length (u32 each, and 4 bytes free), and then the frame, padded to a multiple of 8.
import { malformed } from '../../wire/bytes.js';
import { type Address, alignUp } from '../../wire/frame.js';

export const RECORD_BYTES = 16;
/** The thread number that addresses the hub itself. */
export const HUB_THREAD = 1023;

export class Batch {
  bytes = 0;
  private records: { from: Address; to: Address; head: Uint8Array; tail?: Uint8Array }[] = [];

  /** The bytes must not change until `take`. */
  add(from: Address, to: Address, head: Uint8Array, tail?: Uint8Array): void {
    this.records.push({ from, to, head, tail });
    this.bytes += RECORD_BYTES + alignUp(head.length + (tail?.length ?? 0));
  }

  take(): ArrayBuffer {
    const buffer = new ArrayBuffer(this.bytes);
    const [bytes, words] = [new Uint8Array(buffer), new Uint32Array(buffer)];
    let at = 0;
    for (const { from, to, head, tail } of this.records) {
      const length = head.length + (tail?.length ?? 0);
      words[at / 4] = from;
      words[at / 4 + 1] = to;
      words[at / 4 + 2] = length;
      bytes.set(head, at + RECORD_BYTES);
      if (tail) bytes.set(tail, at + RECORD_BYTES + head.length);
      at += RECORD_BYTES + alignUp(length);
    }
    this.records = [];
    this.bytes = 0;
    return buffer;
  }
}

export function eachRecord(
  batch: Uint8Array,
  take: (from: Address, to: Address, frame: Uint8Array) => void,
): void {
  const view = new DataView(batch.buffer, batch.byteOffset, batch.length);
  for (let at = 0; at < batch.length;) {
    const start = at + RECORD_BYTES;
    const length = start <= batch.length ? view.getUint32(at + 8, true) : Infinity;
    if (start + length > batch.length) throw malformed();
    take(
      view.getUint32(at, true),
      view.getUint32(at + 4, true),
      batch.subarray(start, start + length),
    );
    at = start + alignUp(length);
  }
}

/** Encodes numbers as doubles, for a header. */
export function numbers(...values: number[]): Uint8Array {
  return new Uint8Array(Float64Array.from(values).buffer);
}

export function numbersIn(frame: Uint8Array, count: number): Float64Array {
  if (frame.length < 8 * count) throw malformed();
  return new Float64Array(Uint8Array.from(frame.subarray(0, 8 * count)).buffer);
}

/** Makes a notice, laid out as the addon's are. */
export function notice(kind: number, key: number, argument = 0): Uint8Array {
  const bytes = numbers(0, key, argument);
  bytes[0] = kind;
  return bytes;
}

/** The first number of a frame for a hub. */
export const HubOp = { Request: 0, Piece: 1, Access: 2 } as const;

/** What a hub's components, such as its pool and its windows, need of the hub. */
export interface Router {
  readonly rank: number;
  send(from: Address, to: Address, head: Uint8Array, tail?: Uint8Array): void;
  notify(thread: number, kind: number, key: number, argument?: number): void;
}
