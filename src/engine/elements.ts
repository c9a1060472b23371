// What native/rma/ does to the elements of arrays, for where there is no addon.
import { failure } from '../base/errors.js';
import { elementBytes, isFloat, newArray, type NumericArray, viewOf } from '../wire/arrays.js';
import { Action, Field } from './addon.js';

type Combine = (a: number, b: number) => number;

/** In the order of Operator in native/rma/elements.h. They serve bigints too. */
const ON_INTEGERS: Combine[] = [
  (a, b) => a + b,
  (a, b) => (typeof a === 'bigint' ? a * b : Math.imul(a, b)),
  (a, b) => (a < b ? a : b),
  (a, b) => (a > b ? a : b),
  (a, b) => a & b,
  (a, b) => a | b,
  (a, b) => a ^ b,
];
const ON_FLOATS: Combine[] = [(a, b) => a + b, (a, b) => a * b, Math.min, Math.max];

function combiner(kind: number, operator: number): Combine {
  return (isFloat(kind) ? ON_FLOATS : ON_INTEGERS)[operator];
}

export function reduce(kind: number, operator: number, ...arrays: ArrayBufferView[]): void {
  const combine = combiner(kind, operator);
  const [target, left, right] = arrays as Float64Array[];
  for (let i = 0; i < target.length; i++) target[i] = combine(left[i], right[i]);
}

/** Gives a function that changes one element atomically, and returns what it was. */
function updater(
  kind: number,
  array: NumericArray,
): (index: number, next: (seen: number) => number) => number {
  const bitsOf = ({ buffer, byteOffset, length }: NumericArray): Int32Array =>
    new [Int8Array, Int16Array, Int32Array, BigInt64Array][Math.log2(elementBytes(kind))](
      buffer as ArrayBuffer,
      byteOffset,
      length,
    ) as Int32Array;
  const cell = newArray(kind, 1) as Float64Array;
  const [bits, cellBits] = [bitsOf(array), bitsOf(cell)];
  return (index, next) => {
    for (;;) {
      const before = (cellBits[0] = Atomics.load(bits, index));
      const seen = cell[0];
      cell[0] = next(seen);
      if (Atomics.compareExchange(bits, index, before, cellBits[0]) === before) return seen;
    }
  };
}

/** Performs an access by the rules of `apply` in native/rma/access.h. `memory` is the whole part. */
export function applyAccess(access: Float64Array, memory: Uint8Array, data: ArrayBufferView): void {
  const { [Field.Action]: action, [Field.Kind]: kind, [Field.Offset]: offset } = access;
  const {
    [Field.Block]: block,
    [Field.Stride]: stride,
    [Field.First]: first,
    [Field.Count]: count,
  } = access;
  const size = elementBytes(kind);
  const part = viewOf(kind, memory.buffer, 0, memory.length / size) as Float64Array;
  const given = viewOf(kind, data.buffer, data.byteOffset, data.byteLength / size) as Float64Array;
  const placeOf = (index: number): number =>
    offset + Math.floor(index / block) * stride + (index % block);
  const isValid =
    block > 0 && stride >= block && offset >= 0 && first >= 0 && count <= given.length;
  if (!isValid || (count > 0 && !(placeOf(first + count - 1) < part.length)))
    throw failure('ERR_OUT_OF_BOUNDS', "an access lies outside the target's part of the window.");

  if (action === Action.Put || action === Action.Get) {
    for (let done = 0, run; done < count; done += run) {
      const place = placeOf(first + done);
      run = Math.min(block - ((first + done) % block), count - done);
      if (action === Action.Put) part.set(given.subarray(done, done + run), place);
      else given.set(part.subarray(place, place + run), done);
    }
    return;
  }
  const update = updater(kind, part);
  const combine = combiner(kind, action === Action.Accumulate ? access[Field.Operator] : 0);
  if (action === Action.Accumulate) {
    for (let i = 0; i < count; i++) update(placeOf(first + i), (seen) => combine(seen, given[i]));
  } else {
    given[0] = update(offset, (seen) =>
      action === Action.FetchAdd ? combine(seen, given[0]) : seen === given[1] ? given[0] : seen,
    );
  }
}
