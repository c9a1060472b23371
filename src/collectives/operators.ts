import { describe, failure, invalid } from '../base/errors.js';
import { system } from '../engine/system.js';
import {
  arrayKindOf,
  FLOAT64,
  hasArithmetic,
  isFloat,
  kindName,
  liveLengthOf,
  NOT_AN_ARRAY,
  type NumericArray,
} from '../wire/arrays.js';

/**
 * The operators for any numbers.
 *
 * @inline
 */
type Arithmetic = 'sum' | 'product' | 'min' | 'max';
/**
 * The operators that are logical on booleans and bitwise on integers.
 *
 * @inline
 */
type Bitwise = 'and' | 'or' | 'xor';
/**
 * The named operators that suit values of type `T`. On typed arrays they work element by element.
 */
export type Operator<T> = [T] extends [boolean]
  ? Bitwise
  : [T] extends [Float32Array | Float64Array]
    ? Arithmetic
    : [T] extends [number | bigint | NumericArray]
      ? Arithmetic | Bitwise
      : never;
/**
 * A named operator, or a function. A function must be associative, and is applied in rank order.
 */
export type Reducer<T> = Operator<T> | ((left: T, right: T) => T);

/** Combines two values, and may change and return `left`. */
export type Combine<T> = (left: T, right: T) => T;
/** Combines two arrays element by element into `target`, which is either `left` or `right`. */
export type Elementwise = (target: NumericArray, left: NumericArray, right: NumericArray) => void;

/** The operators' names, in the order of Operator in native/rma/elements.h. */
export const OPERATORS = ['sum', 'product', 'min', 'max', 'and', 'or', 'xor'] as const;
export const FIRST_BITWISE = 4;

const ON_BIGINTS: Combine<bigint>[] = [
  (a, b) => a + b,
  (a, b) => a * b,
  (a, b) => (a < b ? a : b),
  (a, b) => (a > b ? a : b),
  (a, b) => a & b,
  (a, b) => a | b,
  (a, b) => a ^ b,
];
const ON_NUMBERS: Combine<number>[] = [
  (a, b) => a + b,
  (a, b) => a * b,
  Math.min,
  Math.max,
  // The bitwise operators go through BigInt, since JavaScript's would cut numbers to 32 bits.
  ...ON_BIGINTS.slice(FIRST_BITWISE).map(
    (wide) => (a: number, b: number) => Number(wide(BigInt(a), BigInt(b))),
  ),
];
const ON_BOOLEANS: Combine<boolean>[] = [(a, b) => a && b, (a, b) => a || b, (a, b) => a !== b];

// Up to this many elements, a loop here beats a call to the addon.
const FEW_ELEMENTS = 16;

export function operatorIndex(op: unknown): number {
  const index = OPERATORS.indexOf(op as Arithmetic);
  if (index >= 0) return index;
  throw invalid('the operator', `one of ${OPERATORS.join(', ')}`, op);
}

function unsuited(index: number, what: string, advice = ''): Error {
  return failure(
    'ERR_INVALID_ARGUMENT',
    `the operator '${OPERATORS[index]}' does not apply to ${what}.${advice}`,
  );
}

export function checkArrayOperator(index: number, kind: number): void {
  if (!hasArithmetic(kind) || (index >= FIRST_BITWISE && isFloat(kind)))
    throw unsuited(index, `a ${kindName(kind)}`);
}

export function elementwise(index: number, kind: number): Elementwise {
  checkArrayOperator(index, kind);
  return (target, left, right) => {
    if (kind !== FLOAT64 || target.length > FEW_ELEMENTS)
      return system().reduce(kind, index, target, left, right);
    const combine = ON_NUMBERS[index];
    const [a, b] = [left as Float64Array, right as Float64Array];
    for (let i = 0; i < target.length; i++) (target as Float64Array)[i] = combine(a[i], b[i]);
  };
}

/**
 * Returns the function that applies a named operator to values of this type. Throws if it does not
 * apply.
 */
export function combinerFor(index: number, value: unknown): Combine<unknown> {
  const kind = arrayKindOf(value);
  const bitwise = index >= FIRST_BITWISE;
  let combine: unknown;
  if (kind !== NOT_AN_ARRAY) {
    const apply = elementwise(index, kind);
    combine = (left: NumericArray, right: NumericArray) => {
      // One of the two may be an `into` that the program has since transferred.
      for (const array of [left, right]) liveLengthOf(array, '`into`');
      apply(left, left, right);
      return left;
    };
  } else if (typeof value === 'number') {
    if (!bitwise || Number.isSafeInteger(value)) combine = ON_NUMBERS[index];
  } else if (typeof value === 'bigint') {
    combine = ON_BIGINTS[index];
  } else if (typeof value === 'boolean' && bitwise) {
    combine = ON_BOOLEANS[index - FIRST_BITWISE];
  }
  if (combine === undefined)
    throw unsuited(
      index,
      describe(value),
      Array.isArray(value) ? ' Give a typed array, or a function to combine with.' : '',
    );
  return combine as Combine<unknown>;
}

function shapeOf(value: unknown): string {
  const kind = arrayKindOf(value);
  return kind === NOT_AN_ARRAY
    ? typeof value
    : `${kindName(kind)} of ${(value as NumericArray).length}`;
}

/** Combines values in order, and may change the first. `what` names them if their shapes differ. */
export function fold(values: unknown[], operator: number, what: string): unknown {
  const shapes = new Set(values.map(shapeOf));
  if (shapes.size > 1) {
    throw failure('ERR_COLLECTIVE_MISMATCH', `${what} differ: ${[...shapes].join(' and ')}.`);
  }
  const [combine] = values.map((value) => combinerFor(operator, value));
  return values.reduce((left, right) => combine(left, right));
}
