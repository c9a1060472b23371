// The types of element, and the operators on them.
import type { NumericArray } from 'inuktitut';
import { invalid } from './checks.js';

/** A class of typed array, such as Float64Array. */
export interface ArrayType<A extends NumericArray> {
  /** Tells the compiler the type of the instances. */
  readonly prototype: A;
  /** The size of one element. */
  readonly BYTES_PER_ELEMENT: number;
  /** Makes an array of that length. */
  new (length: number): unknown;
}

/** The operators that combine elements. The last three are bitwise, for integers. */
export type ArrayOperator = 'sum' | 'product' | 'min' | 'max' | 'and' | 'or' | 'xor';

/** @internal Any typed array. Loops that only copy and combine elements work on bigints too. */
export type Cells = Float64Array;
/** @internal */
export type CellsType = Float64ArrayConstructor;

/** @internal The classes of typed array, by NumPy's type codes. */
export const TYPES = {
  f8: Float64Array,
  f4: Float32Array,
  i1: Int8Array,
  i2: Int16Array,
  i4: Int32Array,
  i8: BigInt64Array,
  u1: Uint8Array,
  u2: Uint16Array,
  u4: Uint32Array,
  u8: BigUint64Array,
} as unknown as Readonly<Record<string, CellsType>>;

/** @internal */
export function checkType(type: unknown): CellsType {
  if (Object.values(TYPES).includes(type as CellsType)) return type as CellsType;
  throw invalid('the type', 'a class of typed array, such as Float64Array', type);
}

/** @internal */
export function checkCells(what: string, given: unknown, type: CellsType, length: number): Cells {
  if (given instanceof type && given.length === length) return given;
  throw invalid(what, `a ${type.name} of ${length}`, given);
}

/** @internal */
export function zeroOf(type: CellsType): number {
  return new type(1)[0];
}

/** @internal Whether the type's elements are integers of up to 32 bits. */
export function isSmallInteger(type: CellsType): boolean {
  return /^(Int|Uint)/.test(type.name);
}

/** @internal */
export type Combine = (left: number, right: number) => number;

// A NaN wins, as in NumPy. Math.min would not take a bigint.
const OPERATORS: Record<ArrayOperator, Combine> = {
  sum: (a, b) => a + b,
  product: (a, b) => a * b,
  min: (a, b) => (a <= b || a !== a ? a : b),
  max: (a, b) => (a >= b || a !== a ? a : b),
  and: (a, b) => a & b,
  or: (a, b) => a | b,
  xor: (a, b) => a ^ b,
};

/** @internal */
export function combinerOf(op: ArrayOperator, type: CellsType): Combine {
  const names = Object.keys(OPERATORS).slice(0, type.name.startsWith('Float') ? 4 : undefined);
  if (!names.includes(op)) throw invalid(`the operator for a ${type.name}`, names.join(', '), op);
  const combine = OPERATORS[op];
  // A product of integers that has grown to Infinity is still 0 with a factor of 0.
  if (op === 'product' && isSmallInteger(type)) return (a, b) => (a && b ? a * b : 0);
  const isUnsignedWord = type === TYPES.u4 && names.indexOf(op) >= 4;
  return isUnsignedWord ? (a, b) => combine(a, b) >>> 0 : combine;
}
