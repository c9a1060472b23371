import { elementBytes, type NumericArray, viewOf } from '../wire/arrays.js';
import { newUnfilledArray } from './allocate.js';

const MAX_BYTES = 32 << 20;
const MAX_BUFFERS = 8;

/** Buffers that large arrays may be fetched into again. Fresh pages cost several times the copy into them. */
export class Spares {
  private readonly buffers: ArrayBufferLike[] = [];
  private bytes = 0;

  /** Gives an array whose contents are arbitrary. */
  take(kind: number, length: number): NumericArray {
    const size = length * elementBytes(kind);
    const index = this.buffers.findLastIndex((buffer) => buffer.byteLength === size);
    if (index < 0) return newUnfilledArray(kind, length);
    this.bytes -= size;
    return viewOf(kind, this.buffers.splice(index, 1)[0], 0, length);
  }

  give({ buffer }: NumericArray): void {
    if (buffer.byteLength > MAX_BYTES) return;
    this.buffers.push(buffer);
    this.bytes += buffer.byteLength;
    while (this.bytes > MAX_BYTES || this.buffers.length > MAX_BUFFERS) {
      this.bytes -= this.buffers.shift()!.byteLength;
    }
  }
}
