// Allocates memory for arriving values, which need not be zeroed because it is overwritten whole.
//
// A new array of 512 KiB costs 230 µs, nearly all of it for zeroing and page faults. It costs 30 if
// it is not zeroed and reuses the memory of one that has just been collected.
import { IN_NODE } from '../base/platform.js';
import { system } from '../engine/system.js';
import { copyArray, elementBytes, newArray, type NumericArray, viewOf } from '../wire/arrays.js';

// Below this, zeroing costs less than asking for memory that is not zeroed.
const LARGE_BYTES = 16 << 10;
// From here on the system maps each array by itself, and its pages come zeroed.
const HUGE_BYTES = 32 << 20;
// V8 would let 32 MiB of dead arrays gather, and then often collects its whole heap. A collection of
// young objects takes about 60 µs. More of them would promote arrays that are still in use.
const BYTES_PER_COLLECTION = 4 << 20;
const ARRAYS_PER_COLLECTION = 8;

type Collect = (options: { type: 'minor' }) => void;

let collect: Collect | undefined;
let bytesSinceCollection = 0;
let arraysSinceCollection = 0;
let isMallocTuned = false;

/** V8's `gc`, taken from a context of its own so that the program's globals stay as they are. */
function findCollector(): Collect {
  if (globalThis.gc) return globalThis.gc as Collect;
  const { setFlagsFromString } = process.getBuiltinModule('node:v8');
  setFlagsFromString('--expose-gc');
  try {
    const found: unknown = process.getBuiltinModule('node:vm').runInNewContext('globalThis.gc');
    return (found as Collect | undefined) ?? ((): void => {});
  } finally {
    setFlagsFromString('--no-expose-gc');
  }
}

/** Makes a buffer whose bytes are arbitrary. */
export function newUnfilledBuffer(bytes: number): ArrayBuffer {
  if (bytes < LARGE_BYTES || bytes >= HUGE_BYTES || !IN_NODE) return new ArrayBuffer(bytes);
  if (!isMallocTuned) system().retainFreedMemory();
  isMallocTuned = true;
  const isDue =
    bytesSinceCollection >= BYTES_PER_COLLECTION && arraysSinceCollection >= ARRAYS_PER_COLLECTION;
  if (isDue) {
    (collect ??= findCollector())({ type: 'minor' });
    bytesSinceCollection = arraysSinceCollection = 0;
  }
  bytesSinceCollection += bytes;
  arraysSinceCollection++;
  return Buffer.allocUnsafeSlow(bytes).buffer;
}

/** Makes an array whose elements are arbitrary. */
export function newUnfilledArray(kind: number, length: number): NumericArray {
  const bytes = length * elementBytes(kind);
  return bytes >= LARGE_BYTES
    ? viewOf(kind, newUnfilledBuffer(bytes), 0, length)
    : newArray(kind, length);
}

/** `target.set(source)`, for two arrays with the same elements. */
export function fillFrom(target: NumericArray, source: NumericArray): void {
  if (source.byteLength >= LARGE_BYTES && IN_NODE) system().copyBytes(target, source);
  else copyArray(target, source);
}
