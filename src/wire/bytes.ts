// Numbers and strings as bytes.
import { failure } from '../base/errors.js';
import { alignUp, Memory } from './frame.js';

const Text = { Latin1: 0, Utf8: 1, Utf16: 2 } as const;
// Below this, a loop beats a call to TextEncoder or TextDecoder.
const SHORT_TEXT = 32;
const UTF8_PIECE = 16 << 20;
const INITIAL_BYTES = 128 << 10;
// A buffer up to this size is reused: growing again for each large value would add a tenth to its
// time.
const MAX_KEPT_BYTES = 4 << 20;
export const MAX_BYTES = 2 ** 32 - 8;

const utf8Encoder = new TextEncoder();
const utf8Decoder = new TextDecoder('utf-8', { ignoreBOM: true });

export class ByteWriter {
  memory: Memory;
  length = 0;
  /** The bytes of `memory`. */
  bytes: Uint8Array;
  /** The memory that `reset` returns to after each value. */
  private kept: Memory;

  constructor(initialBytes = INITIAL_BYTES) {
    this.memory = this.kept = new Memory(new ArrayBuffer(initialBytes));
    this.bytes = this.memory.bytes;
  }

  reset(): void {
    this.length = 0;
    if (this.bytes.length <= MAX_KEPT_BYTES) this.kept = this.memory;
    this.memory = this.kept;
    this.bytes = this.kept.bytes;
  }

  byte(value: number): void {
    this.reserve(1);
    this.bytes[this.length++] = value;
  }

  /** Writes a whole number from 0 to 2^53 as a varint, seven bits to a byte. */
  count(value: number): void {
    this.reserve(8);
    for (; value >= 128; value = Math.floor(value / 128)) this.bytes[this.length++] = value | 128;
    this.bytes[this.length++] = value;
  }

  string(text: string): void {
    const { length } = text;
    if (length < SHORT_TEXT) {
      const start = this.length + 1;
      if (start + length > this.bytes.length) this.grow(start + length);
      const { bytes } = this;
      let seen = 0;
      for (let i = 0; i < length; i++) seen |= bytes[start + i] = text.charCodeAt(i);
      bytes[start - 1] = length * 4 + Text.Latin1;
      if (seen < 256) return void (this.length = start + length);
    }
    this.wideString(text);
  }

  private wideString(text: string): void {
    if (text.isWellFormed()) return this.utf8(text);
    this.count(text.length * 4 + Text.Utf16);
    this.reserve(text.length * 2);
    for (let i = 0; i < text.length; i++) {
      const unit = text.charCodeAt(i);
      this.bytes[this.length++] = unit;
      this.bytes[this.length++] = unit >> 8;
    }
  }

  /** Pads to a multiple of 8, and then writes `bytes`. */
  aligned(bytes: Uint8Array): void {
    this.reserve(bytes.length + 8);
    while (this.length % 8 !== 0) this.bytes[this.length++] = 0;
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  written(): Uint8Array {
    return new Uint8Array(this.memory.buffer, 0, this.length);
  }

  private utf8(text: string): void {
    this.count(Text.Utf8);
    this.reserve(4 + text.length * 3);
    const room = this.bytes.subarray(this.length + 4, this.length + 4 + text.length * 3);
    const { written } = utf8Encoder.encodeInto(text, room);
    for (let i = 0; i < 4; i++) this.bytes[this.length++] = written >>> (8 * i);
    this.length += written;
  }

  reserve(size: number): void {
    if (this.length + size > this.bytes.length) this.grow(this.length + size);
  }

  grow(needed: number): void {
    if (needed > MAX_BYTES) {
      throw failure(
        'ERR_TOO_LARGE',
        'this value takes more than 4 GiB outside its large typed arrays. Send it in pieces.',
      );
    }
    const size = Math.min(alignUp(Math.max(needed, this.bytes.length * 2)), MAX_BYTES);
    const before = this.written();
    this.memory = new Memory(new ArrayBuffer(size));
    this.bytes = this.memory.bytes;
    this.bytes.set(before);
  }
}

/**
 * Decodes long text in pieces, since Node refuses more bytes at once than a string may have
 * characters.
 */
function decodeUtf8(bytes: Uint8Array): string {
  if (bytes.length <= UTF8_PIECE) return utf8Decoder.decode(bytes);
  let cut = UTF8_PIECE;
  while (cut > UTF8_PIECE - 3 && (bytes[cut] & 0xc0) === 0x80) cut--;
  return utf8Decoder.decode(bytes.subarray(0, cut)) + decodeUtf8(bytes.subarray(cut));
}

export function malformed(): Error {
  return failure('ERR_PROTOCOL', 'a message is malformed.');
}

function latin1ByCodes(this: Uint8Array, start: number, end: number): string {
  return String.fromCharCode(...this.subarray(start, end));
}

// Node's `latin1Slice` takes 40 ns, and needs no warm-up.
const sliceLatin1 =
  (Reflect.get(globalThis.Buffer?.prototype ?? {}, 'latin1Slice') as typeof latin1ByCodes) ??
  latin1ByCodes;

export class ByteReader {
  constructor(
    readonly bytes: Uint8Array,
    public at: number,
    readonly end: number,
  ) {}

  byte(): number {
    return this.bytes[this.skip(1)];
  }

  count(): number {
    const { bytes, end } = this;
    let value = 0;
    for (let scale = 1; scale < 2 ** 56 && this.at < end; scale *= 128) {
      const byte = bytes[this.at++];
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw malformed();
  }

  string(): string {
    const { bytes } = this;
    const at = this.at + 1;
    const length = bytes[at - 1] >> 2;
    const isShort = (bytes[at - 1] & 0x83) === Text.Latin1 && at + length <= this.end;
    if (!isShort) return this.longString();
    this.at = at + length;
    return sliceLatin1.call(bytes, at, at + length);
  }

  private longString(): string {
    const head = this.count();
    const length = Math.floor(head / 4);
    if (head % 4 === Text.Latin1) return this.latin1(length);
    if (head % 4 === Text.Utf16) return this.utf16(length);
    let size = 0;
    for (let i = 0; i < 4; i++) size += this.byte() * 256 ** i;
    const at = this.skip(size);
    return decodeUtf8(this.bytes.subarray(at, at + size));
  }

  /** Skips what `ByteWriter.aligned` wrote, and returns its offset. */
  aligned(size: number): number {
    this.at = alignUp(this.at);
    return this.skip(size);
  }

  /** Skips `size` bytes, and returns their offset. */
  skip(size: number): number {
    const at = this.at;
    if (at + size > this.end) throw malformed();
    this.at = at + size;
    return at;
  }

  private latin1(length: number): string {
    if (length > SHORT_TEXT) throw malformed();
    const at = this.skip(length);
    return sliceLatin1.call(this.bytes, at, at + length);
  }

  private utf16(length: number): string {
    let at = this.skip(length * 2);
    let text = '';
    while (text.length < length) {
      const units: number[] = [];
      for (let left = Math.min(length - text.length, 4096); left > 0; left--, at += 2) {
        units.push(this.bytes[at] | (this.bytes[at + 1] << 8));
      }
      text += String.fromCharCode(...units);
    }
    return text;
  }
}
