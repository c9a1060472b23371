// Numbers and strings as bytes.
import { failure } from '../base/errors.js';
import { alignUp, Memory } from './frame.js';

const Text = { Latin1: 0, Utf8: 1, Utf16: 2 } as const;
// Below this, a loop beats a call to TextEncoder or TextDecoder.
const SHORT_TEXT = 32;
const UTF8_PIECE = 16 << 20;
const INITIAL_BYTES = 128 << 10;
export const MAX_BYTES = 2 ** 32 - 8;

const utf8Encoder = new TextEncoder();
const utf8Decoder = new TextDecoder('utf-8', { ignoreBOM: true });
const double = new Float64Array(1);
const doubleBytes = new Uint8Array(double.buffer);

export class ByteWriter {
  memory = new Memory(new ArrayBuffer(INITIAL_BYTES));
  length = 0;
  private readonly initial = this.memory;
  private bytes = this.memory.bytes;

  reset(): void {
    this.length = 0;
    this.memory = this.initial;
    this.bytes = this.initial.bytes;
  }

  byte(value: number): void {
    this.reserve(1);
    this.bytes[this.length++] = value;
  }

  /** A whole number from 0 to 2^53, seven bits to a byte. */
  count(value: number): void {
    this.reserve(8);
    for (; value >= 128; value = Math.floor(value / 128)) this.bytes[this.length++] = value | 128;
    this.bytes[this.length++] = value;
  }

  double(value: number): void {
    this.reserve(8);
    double[0] = value;
    for (let i = 0; i < 8; i++) this.bytes[this.length + i] = doubleBytes[i];
    this.length += 8;
  }

  string(text: string): void {
    if (text.length <= SHORT_TEXT && this.latin1(text)) return;
    if (text.isWellFormed()) return this.utf8(text);
    this.count(text.length * 4 + Text.Utf16);
    this.reserve(text.length * 2);
    for (let i = 0; i < text.length; i++) {
      const unit = text.charCodeAt(i);
      this.bytes[this.length++] = unit;
      this.bytes[this.length++] = unit >> 8;
    }
  }

  /** Starts on a multiple of 8. */
  aligned(bytes: Uint8Array): void {
    this.reserve(bytes.length + 8);
    while (this.length % 8 !== 0) this.bytes[this.length++] = 0;
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  written(): Uint8Array {
    return new Uint8Array(this.memory.buffer, 0, this.length);
  }

  private latin1(text: string): boolean {
    this.reserve(text.length + 2);
    const start = this.length;
    this.count(text.length * 4 + Text.Latin1);
    let seen = 0;
    for (let i = 0; i < text.length; i++) {
      const unit = text.charCodeAt(i);
      seen |= unit;
      this.bytes[this.length + i] = unit;
    }
    this.length = seen < 256 ? this.length + text.length : start;
    return seen < 256;
  }

  private utf8(text: string): void {
    this.count(Text.Utf8);
    this.reserve(4 + text.length * 3);
    const room = this.bytes.subarray(this.length + 4, this.length + 4 + text.length * 3);
    const { written } = utf8Encoder.encodeInto(text, room);
    for (let i = 0; i < 4; i++) this.bytes[this.length++] = written >>> (8 * i);
    this.length += written;
  }

  private reserve(size: number): void {
    if (this.length + size > this.bytes.length) this.grow(this.length + size);
  }

  private grow(needed: number): void {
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

/** Node refuses more bytes at once than a string may have characters. */
function decodeUtf8(bytes: Uint8Array): string {
  if (bytes.length <= UTF8_PIECE) return utf8Decoder.decode(bytes);
  let cut = UTF8_PIECE;
  while (cut > UTF8_PIECE - 3 && (bytes[cut] & 0xc0) === 0x80) cut--;
  return utf8Decoder.decode(bytes.subarray(0, cut)) + decodeUtf8(bytes.subarray(cut));
}

export function malformed(): Error {
  return failure('ERR_PROTOCOL', 'a message is malformed.');
}

// Property names recur, and one that is already internalised is much quicker to assign by.
const recentTexts: string[] = Array.from({ length: 1024 }, () => '');

export class ByteReader {
  constructor(
    private readonly bytes: Uint8Array,
    public at: number,
    private readonly end: number,
  ) {}

  byte(): number {
    return this.bytes[this.skip(1)];
  }

  count(): number {
    let value = 0;
    for (let scale = 1; scale < 2 ** 56; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw malformed();
  }

  double(): number {
    const at = this.skip(8);
    for (let i = 0; i < 8; i++) doubleBytes[i] = this.bytes[at + i];
    return double[0];
  }

  string(): string {
    const head = this.count();
    const length = Math.floor(head / 4);
    if (head % 4 === Text.Latin1) return this.latin1(length);
    if (head % 4 === Text.Utf16) return this.utf16(length);
    let size = 0;
    for (let i = 0; i < 4; i++) size += this.byte() * 256 ** i;
    const at = this.skip(size);
    return decodeUtf8(this.bytes.subarray(at, at + size));
  }

  /** Passes over what `ByteWriter.aligned` wrote, and gives its offset. */
  aligned(size: number): number {
    this.at = alignUp(this.at);
    return this.skip(size);
  }

  private skip(size: number): number {
    const at = this.at;
    if (at + size > this.end) throw malformed();
    this.at = at + size;
    return at;
  }

  private latin1(length: number): string {
    const { bytes } = this;
    const at = this.skip(length);
    let hash = length;
    for (let i = 0; i < length; i++) hash = (hash * 31 + bytes[at + i]) & 1023;
    const recent = recentTexts[hash];
    let same = recent.length === length;
    for (let i = 0; same && i < length; i++) same = recent.charCodeAt(i) === bytes[at + i];
    if (same) return recent;
    if (length > SHORT_TEXT) throw malformed();
    const units: number[] = [];
    for (let i = 0; i < length; i++) units.push(bytes[at + i]);
    return (recentTexts[hash] = String.fromCharCode(...units));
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
