// The kinds of binary value, by the numbers that name them on the wire.
import { failure } from '../base/errors.js';

/** A typed array of numbers or bigints. */
export type NumericArray =
  | Int8Array
  | Uint8Array
  | Int16Array
  | Uint16Array
  | Int32Array
  | Uint32Array
  | Float32Array
  | Float64Array
  | BigInt64Array
  | BigUint64Array;

/** The type of an array's elements: `number` or `bigint`. */
export type ElementOf<A extends NumericArray> = A[number];

interface ArrayType {
  readonly BYTES_PER_ELEMENT: number;
  new (length: number): NumericArray;
  new (buffer: ArrayBufferLike, byteOffset: number, length: number): NumericArray;
}

const NAMES = [
  'Uint8Array',
  'Float64Array',
  'Buffer',
  'Int32Array',
  'Float32Array',
  'Uint32Array',
  'Int8Array',
  'Int16Array',
  'Uint16Array',
  'BigInt64Array',
  'BigUint64Array',
  'Uint8ClampedArray',
  'Float16Array',
  'DataView',
  'ArrayBuffer',
];
export const UINT8 = 0;
export const FLOAT64 = 1;
export const BUFFER = 2;
export const DATA_VIEW = NAMES.indexOf('DataView');
export const ARRAY_BUFFER = NAMES.indexOf('ArrayBuffer');
export const NOT_AN_ARRAY = 255;

const NodeBuffer = globalThis.Buffer as typeof Buffer | undefined;
const TYPES = NAMES.map((name, kind) =>
  kind === BUFFER ? Uint8Array : Reflect.get(globalThis, name),
) as (ArrayType | undefined)[];
const ELEMENT_BYTES = TYPES.map((type) => type?.BYTES_PER_ELEMENT ?? 1);
const KINDS = new Map<unknown, number>(NAMES.map((name, kind) => [name, kind]));
const getterOf = (key: PropertyKey): (() => unknown) =>
  Object.getOwnPropertyDescriptor(Object.getPrototypeOf(Uint8Array.prototype), key)!.get!;
const typedArrayName = getterOf(Symbol.toStringTag);
const typedArrayLength = getterOf('length');
const { at, set } = Uint8Array.prototype;

/** `array.length`, without the search that V8 makes for it where it has seen many kinds of array. */
export function lengthOf(array: NumericArray): number {
  return typedArrayLength.call(array) as number;
}

/** The kind of a typed array, and NOT_AN_ARRAY for anything else, DataViews included. */
export function arrayKindOf(value: unknown): number {
  if (!ArrayBuffer.isView(value)) return NOT_AN_ARRAY;
  const name: unknown = typedArrayName.call(value);
  if (name === 'Float64Array') return FLOAT64;
  if (name !== 'Uint8Array') return KINDS.get(name) ?? NOT_AN_ARRAY;
  return NodeBuffer !== undefined && value instanceof NodeBuffer ? BUFFER : UINT8;
}

export function kindName(kind: number): string {
  return NAMES[kind];
}

export function elementBytes(kind: number): number {
  return ELEMENT_BYTES[kind];
}

export function hasArithmetic(kind: number): boolean {
  return kind >= 0 && kind < NAMES.indexOf('Uint8ClampedArray');
}

export function isFloat(kind: number): boolean {
  return NAMES[kind].startsWith('Float');
}

/** Whether one kind can receive the other. A Buffer is a Uint8Array. */
export function sameElements(one: number, other: number): boolean {
  return one === other || (one === BUFFER ? UINT8 : one) === (other === BUFFER ? UINT8 : other);
}

function typeOf(kind: number): ArrayType {
  const type = kind < DATA_VIEW ? TYPES[kind] : undefined;
  if (type) return type;
  throw failure('ERR_PROTOCOL', `a message holds an array of a kind (${kind}) unknown here.`);
}

export function newArray(kind: number, length: number): NumericArray {
  if (kind === UINT8) return new Uint8Array(length);
  if (kind === FLOAT64) return new Float64Array(length);
  return kind === BUFFER && NodeBuffer ? NodeBuffer.alloc(length) : new (typeOf(kind))(length);
}

export function viewOf(
  kind: number,
  buffer: ArrayBufferLike,
  byteOffset: number,
  length: number,
): NumericArray {
  if (kind === BUFFER && NodeBuffer) return NodeBuffer.from(buffer, byteOffset, length);
  return new (typeOf(kind))(buffer, byteOffset, length);
}

/** `target.set(source)`, for two arrays with the same elements. */
export function copyArray(target: NumericArray, source: NumericArray): void {
  set.call(target, source as Uint8Array);
}

export function bytesOf(view: ArrayBufferView): Uint8Array {
  return new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
}

/** Whether its memory has been transferred away. */
export function isDetached(buffer: ArrayBufferLike): boolean {
  if (buffer.byteLength > 0) return false;
  try {
    return new Uint8Array(buffer).length > 0;
  } catch {
    return true;
  }
}

/**
 * Whether the view's buffer has been transferred, or has shrunk below the view, which then looks
 * empty.
 */
export function isGone(view: ArrayBufferView): boolean {
  try {
    // Each of these throws for such a view.
    void (typedArrayName.call(view) === undefined ? view.byteLength : at.call(view, 0));
    return false;
  } catch {
    return true;
  }
}

/** Returns an array's length. Throws if the array only looks empty because its memory is gone. */
export function liveLengthOf(array: NumericArray, what: string): number {
  const length = lengthOf(array);
  if (length > 0 || !isGone(array)) return length;
  throw failure(
    'ERR_DETACHED',
    `${what} is a view of memory that has been transferred, freed or resized away.`,
  );
}

/** Whether the memory behind a view can go away while the addon is using it. */
export function canShrink(view: ArrayBufferView): boolean {
  return (view.buffer as ArrayBuffer).resizable === true;
}

export function isShared(view: ArrayBufferView): boolean {
  return typeof SharedArrayBuffer === 'function' && view.buffer instanceof SharedArrayBuffer;
}

/** The front of `into` that `length` elements of `kind` fill. Throws if they do not fit. */
export function fit(into: unknown, kind: number, length: number, what: string): NumericArray {
  const array = into as NumericArray;
  const intoKind = arrayKindOf(into);
  if (intoKind === kind && kind !== NOT_AN_ARRAY && lengthOf(array) === length && length > 0)
    return array;
  checkFit(intoKind, intoKind === NOT_AN_ARRAY ? 0 : liveLengthOf(array, what), kind, length, what);
  return intoKind === kind && lengthOf(array) === length ? array : array.subarray(0, length);
}

/** Gives the array that `fit` would, or undefined where that throws. */
export function tryFit(
  into: NumericArray | undefined,
  kind: number,
  length: number,
): NumericArray | undefined {
  if (into === undefined || kind === NOT_AN_ARRAY) return undefined;
  const fits = sameElements(kind, arrayKindOf(into)) && length > 0 && lengthOf(into) >= length;
  return fits ? fit(into, kind, length, '`into`') : undefined;
}

export function checkFit(
  intoKind: number,
  room: number,
  kind: number,
  length: number,
  what: string,
): void {
  if (kind === NOT_AN_ARRAY || !sameElements(kind, intoKind)) {
    const [found, sent] = [intoKind, kind].map((each) =>
      each === NOT_AN_ARRAY ? 'no typed array' : `of type ${kindName(each)}`,
    );
    throw failure('ERR_INTO_TYPE', `${what} is ${found}, but what was sent is ${sent}.`);
  }
  if (room < length) {
    throw failure(
      'ERR_INTO_TOO_SMALL',
      `${what} has room for ${room} elements, but ${length} were sent.`,
    );
  }
}
