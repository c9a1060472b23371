// Reductions over all of an array, and along one of its dimensions.
import { checkIndex, failure } from './checks.js';
import { inOrder } from './order.js';
import { Core, coreOf, cores } from './core.js';
import {
  type ArrayOperator,
  type Cells,
  type CellsType,
  type Combine,
  combinerOf,
  isSmallInteger,
  zeroOf,
} from './elements.js';
import { productOf, stridesOf } from './layout.js';

const PARTIAL_TAG = 1;

/** The result of reducing no elements. */
function identityOf(op: ArrayOperator, type: CellsType): number {
  if (op === 'min' || op === 'max')
    throw failure('ERR_INVALID_ARGUMENT', `there is no ${op} of no elements.`);
  const value = op === 'product' ? 1 : op === 'and' ? -1 : 0;
  return type.of((typeof zeroOf(type) === 'bigint' ? BigInt(value) : value) as number)[0];
}

/**
 * A member's contribution: a description of its call, and its value if it has elements. The
 * description becomes null if members differ.
 */
type Contribution = readonly [call: string | null, value: number | undefined];

/**
 * Combines the members' values, in the same order on every member, so that all get the same result.
 * A member whose `prepare` throws still takes part, so that the group can go on.
 */
function combineAll(
  { group }: Core,
  call: string,
  prepare: () => readonly [own: number | undefined, combine: Combine],
): Promise<number | undefined> {
  return inOrder(group, async () => {
    let own: number | undefined, combine: Combine | undefined, thrown: unknown;
    try {
      [own, combine] = prepare();
    } catch (error) {
      thrown = error;
    }
    const merge = ([left, a]: Contribution, [right, b]: Contribution): Contribution => {
      if (left !== right || !combine) return [null, undefined];
      return [left, a === undefined || b === undefined ? (a ?? b) : combine(a, b)];
    };
    const [agreed, value] = await group.allreduce<Contribution>(
      [combine ? call : null, own],
      merge,
    );
    if (!combine) throw thrown;
    if (agreed !== null) return value;
    throw failure(
      'ERR_COLLECTIVE_MISMATCH',
      `members differ in a reduction. Rank ${group.rank} has asked for the ${call}.`,
    );
  });
}

/** @internal */
export async function reduce(core: Core, op: ArrayOperator): Promise<number> {
  const result = await combineAll(core, `${String(op)} of array ${core.id}`, () => {
    const { data, shape } = core.live.local;
    const [combine, length] = [combinerOf(op, core.type), shape.at(-1)!];
    let own: number | undefined;
    core.forEachRow((start) => {
      const row = op === 'sum' ? sumOf(data, start, length) : fold(data, start, length, combine);
      own = own === undefined ? row : combine(own, row);
    });
    return [own, combine];
  });
  return result ?? identityOf(op, core.type);
}

function sumOf(data: Cells, start: number, length: number): number {
  let sum = data[start];
  for (let at = start + 1; at < start + length; at++) sum += data[at];
  return sum;
}

function fold(data: Cells, start: number, length: number, combine: Combine): number {
  let result = data[start];
  for (let at = start + 1; at < start + length; at++) result = combine(result, data[at]);
  return result;
}

function dotOfRows(
  left: Cells,
  i: number,
  right: Cells,
  j: number,
  length: number,
  sum: number,
): number {
  for (const end = i + length; i < end; i++, j++) sum += left[i] * right[j];
  return sum;
}

/** @internal */
export function dot(left: Core, other: unknown): Promise<number> {
  const call = `dot product of arrays ${left.id} and ${cores.get(other as object)?.id}`;
  return combineAll(left, call, () => {
    const right = coreOf('the other array', other, left.live.group);
    if (left.type !== right.type || !left.layout.hasPlacementOf(right.layout))
      throw failure(
        'ERR_INVALID_ARGUMENT',
        'dot needs arrays of one type, shape and distribution. Make one with alignWith the other.',
      );
    const { data, shape, stride, offset } = right.local;
    let sum = zeroOf(left.type);
    left.forEachRow((start, index) => {
      const theirs = index.reduce((place, each, axis) => place + each * stride[axis], offset);
      sum = dotOfRows(left.local.data, start, data, theirs, shape.at(-1)!, sum);
    });
    return [sum, combinerOf('sum', left.type)];
  }) as Promise<number>;
}

/** Reduces this rank's part along `axis`, into `partial`, which is packed. */
function reduceLocally(core: Core, axis: number, combine: Combine, partial: Cells): void {
  const { data, shape } = core.local;
  const steps = stridesOf(shape.toSpliced(axis, 1)).toSpliced(axis, 0, 0);
  const length = shape.at(-1)!;
  core.forEachRow((start, index) => {
    const place = index.reduce((sum, each, other) => sum + each * steps[other], 0);
    if (axis === index.length) partial[place] = fold(data, start, length, combine);
    else if (index[axis] === 0) partial.set(data.subarray(start, start + length), place);
    else
      for (let i = 0; i < length; i++)
        partial[place + i] = combine(partial[place + i], data[start + i]);
  });
}

/**
 * @internal Reduces along `axis` into a new array. The rank with the first part along `axis` holds
 * the result, and combines the other ranks' partial results in order. Call it only within
 * `inOrder`.
 */
export async function reduceAlong(source: Core, axis: number, op: ArrayOperator): Promise<Core> {
  const { group, layout, storage } = source;
  // Products of integers would lose their low bits as doubles.
  const wrapping = op === 'product' && isSmallInteger(source.type) ? Math.imul : undefined;
  const result = await Core.create(group, 'reduceAlong', () => {
    if (layout.shape.length === 1)
      throw failure(
        'ERR_INVALID_ARGUMENT',
        'an array of one dimension has none left to reduce along. Use reduce.',
      );
    checkIndex('the dimension', axis, source.live.layout.shape.length);
    combinerOf(op, source.type);
    if (layout.shape[axis] === 0) identityOf(op, source.type);
    const alignAxes = [...layout.shape.keys()].toSpliced(axis, 1);
    return [
      source.type,
      layout.align(layout.shape.toSpliced(axis, 1), { alignAxes }),
      { array: source.id, dimension: axis, operator: op },
    ];
  });
  const combine = wrapping ?? combinerOf(op, source.type);
  const { coordinates, shape } = storage;
  const length = productOf(shape.toSpliced(axis, 1));
  if (!coordinates || length === 0) return result;

  const rankOf = (part: number): number => layout.rankAt(coordinates.with(axis, part));
  const isFirst = coordinates[axis] === 0;
  const own = isFirst ? result.local.data : new source.type(shape[axis] > 0 ? length : 0);
  reduceLocally(source, axis, combine, own);
  if (!isFirst && shape[axis] > 0)
    await result.port.send(rankOf(0), own, { tag: PARTIAL_TAG, borrow: true });
  if (!isFirst) return result;

  if (layout.shape[axis] === 0) own.fill(identityOf(op, source.type));
  let hasValues = shape[axis] > 0;
  let theirs: Cells | undefined;
  for (let part = 1; part < layout.grid[axis]; part++) {
    if (layout.axes[axis].lengthOf(part) === 0) continue;
    const into = hasValues ? (theirs ??= new source.type(length)) : own;
    await result.port.recv({ from: rankOf(part), tag: PARTIAL_TAG, into });
    if (hasValues) for (let i = 0; i < length; i++) own[i] = combine(own[i], into[i]);
    hasValues = true;
  }
  return result;
}
