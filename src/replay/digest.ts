// A rolling hash of what a thread sends. It covers values and not their encoding, so that it stays
// the same when the wire changes. Any change here is a new format.
import { bytesOf, isDetached, isGone, isShared, type NumericArray } from '../wire/arrays.js';
import { builtInTypeOf } from '../wire/classify.js';
import { TRAVEL } from '../wire/tags.js';

/**
 * Of a longer array or string, only about this many elements are hashed: different ones each time.
 */
const SAMPLES = 256;

const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

function mix(hash: number, word: number): number {
  hash = Math.imul(hash ^ word, 0x9e3779b1);
  return (((hash << 13) | (hash >>> 19)) + 0x6b43a9b5) | 0;
}

function mixNumber(hash: number, value: number): number {
  // NaN has many bit patterns, which must all hash alike.
  if (value !== value) return mix(hash, -1);
  double[0] = value;
  return mix(mix(hash, halves[0]), halves[1]);
}

/** Keys and names of collectives come again and again, so each is hashed once. */
const nameHashes = new Map<string, number>();
const MAX_NAMES = 1024;

function mixName(hash: number, name: string): number {
  let known = nameHashes.get(name);
  if (known === undefined) {
    known = name.length;
    for (let i = 0; i < name.length; i++) known = mix(known, name.charCodeAt(i));
    if (nameHashes.size < MAX_NAMES) nameHashes.set(name, known);
  }
  return mix(hash, known);
}

export class Digest {
  /** How many values have been added. */
  count = 0;
  private readonly state = new Int32Array(1);
  private seen: Set<object> | undefined = undefined;
  private skipsShared = false;

  /** Recording format 1 mixes in the characters of an object key, and not the key's hash. */
  constructor(private readonly isFormat1 = false) {}

  get hash(): number {
    return this.state[0] >>> 0;
  }

  /**
   * The hash and the low 20 bits of `count`, which tell whether two hashes cover as many values.
   */
  get packed(): number {
    return this.hash + (this.count & 0xfffff) * 2 ** 32;
  }

  addNumber(value: number): void {
    this.state[0] = mixNumber(this.state[0], value);
  }

  addName(name: string): void {
    this.state[0] = mixName(this.state[0], name);
    this.count++;
  }

  /** With `sharing`, shared memory is passed by reference, and others may be changing it. */
  add(value: unknown, sharing = false): void {
    this.skipsShared = sharing;
    this.state[0] = this.any(this.state[0], value, true);
    this.seen = undefined;
    this.count++;
  }

  private any(hash: number, value: unknown, isRoot = false): number {
    if (typeof value === 'number') return mixNumber(hash, value);
    if (typeof value === 'string') return this.text(hash, value);
    if (value === undefined) return mix(hash, 0);
    if (typeof value === 'function') return hash;
    if (typeof value !== 'object' || value === null) return this.text(mix(hash, 1), String(value));
    if (ArrayBuffer.isView(value)) return this.elements(hash, value);
    if (TRAVEL in value || this.seen?.has(value)) return mix(hash, 2);
    if (!isRoot) (this.seen ??= new Set()).add(value);
    return Array.isArray(value) ? this.list(hash, value) : this.object(hash, value);
  }

  private object(hash: number, value: object): number {
    const type =
      Object.getPrototypeOf(value) === Object.prototype && !this.isFormat1
        ? 'Object'
        : builtInTypeOf(value);
    if (type === 'Map' || type === 'Set') return this.list(hash, [...(value as Set<unknown>)]);
    // A buffer that has been transferred is detached by now.
    if (type === 'ArrayBuffer' && isDetached(value as ArrayBuffer)) return hash;
    if (type === 'ArrayBuffer') return this.elements(hash, new Uint8Array(value as ArrayBuffer));
    if (type === 'Date') return mixNumber(hash, Number(value));
    if (type !== 'Object') hash = this.text(hash, String(value));
    for (const key of Object.keys(value)) {
      if (key === 'stack' && value instanceof Error) continue;
      // Reads the descriptor, so that a getter, which the encoder has called, does not run again.
      hash = this.any(
        this.isFormat1 ? this.text(hash, key) : mixName(hash, key),
        Object.getOwnPropertyDescriptor(value, key)?.value,
      );
    }
    return hash;
  }

  private strideFor(length: number): number {
    return length <= SAMPLES ? 1 : Math.ceil(length / SAMPLES);
  }

  private text(hash: number, text: string): number {
    const stride = this.strideFor(text.length);
    for (let i = this.count % stride; i < text.length; i += stride)
      hash = mix(hash, text.charCodeAt(i));
    return mix(hash, text.length);
  }

  private list(hash: number, list: readonly unknown[]): number {
    const stride = this.strideFor(list.length);
    for (let i = this.count % stride; i < list.length; i += stride) hash = this.any(hash, list[i]);
    return mix(hash, list.length);
  }

  private elements(hash: number, view: ArrayBufferView): number {
    if (this.skipsShared && isShared(view)) return hash;
    if (view instanceof DataView && isGone(view)) return hash;
    const array = view instanceof DataView ? bytesOf(view) : (view as NumericArray);
    const { length } = array;
    const stride = this.strideFor(length);
    const first = stride === 1 ? 0 : this.count % stride;
    // The loops are separate because a single one would be polymorphic, and slow for every array
    // type.
    if (array instanceof Float64Array) {
      for (let i = first; i < length; i += stride) hash = mixNumber(hash, array[i]);
    } else if (array instanceof Uint8Array) {
      for (let i = first; i < length; i += stride) hash = mix(hash, array[i]);
    } else {
      for (let i = first; i < length; i += stride) hash = mixNumber(hash, Number(array[i]));
    }
    return mix(hash, length);
  }
}
