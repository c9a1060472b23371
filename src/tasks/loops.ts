// Parallel loops that split on demand, with no grain size to choose. Each is declared at module
// level, as a task is.
import type { NumericArray, World } from 'inuktitut';
import { copyOf } from './cell.js';

import { checkFunctions, checkOptions, misuse, notAsync } from './misuse.js';
import { Random } from './random.js';
import { type Statistics, total } from './statistics.js';
import { slice, type LoopRange, Sweep } from './sweep.js';

/** A typed array of numbers. */
export type Numbers = Exclude<NumericArray, BigInt64Array | BigUint64Array>;

/**
 * What a loop goes over: the indices below a count, those of a range, or the elements of an array.
 */
export type Source = number | { readonly from: number; readonly to: number } | Numbers;

/** The options of one run of a loop. */
export interface LoopOptions<A> {
  /** A value that every step is given. It must be one that can be sent. */
  arg?: A;
  /**
   * A generator from which the steps draw as the sequential loop would. It ends in the same state
   * too.
   */
  random?: Random;
  /** How many numbers each step draws. Default: 1. */
  draws?: number;
}

/** The body of a loop. `element` is the index itself, unless the loop is over an array. */
export type Step<A, R> = (element: number, index: number, arg: A, random: Random) => R;

/** A loop's result, with the counts of its run. */
export type Outcome<R> = Statistics & { readonly result: R };
/** A declared loop. One rank calls it, and the others take part. */
export type Loop<A, R> = (
  world: World,
  source: Source,
  options?: LoopOptions<A>,
) => Promise<Outcome<R>>;

// The length of a search's first round. Each later round is as long as all earlier ones together.
const FIRST_SEARCH = 1 << 10;
const MIN_RUN_LENGTH = 1 << 12;

function rangeOf<A>(source: Source, arg: A): LoopRange<A> {
  const isArray =
    ArrayBuffer.isView(source) &&
    'length' in source &&
    !source[Symbol.toStringTag].startsWith('Big');
  if (isArray) return { from: 0, to: source.length, data: source, arg };
  const { from, to } =
    typeof source === 'number'
      ? { from: 0, to: source }
      : ((source ?? {}) as { from: number; to: number });
  if (Number.isSafeInteger(from) && Number.isSafeInteger(to) && from <= to)
    return { from, to, data: undefined, arg };
  throw misuse(
    'a loop is over a count, a range { from, to } of whole numbers, or a typed array of numbers.',
  );
}

function loopOf<A, R>(sweep: Sweep<A, R>): Loop<A, R> {
  return async (world, source, options) => {
    checkOptions(options);
    const { arg, random, draws = 1 } = options ?? {};
    if (
      random !== undefined &&
      !(random instanceof Random && Number.isSafeInteger(draws) && draws >= 0)
    )
      throw misuse('`random` must be a Random, and `draws` a whole number.');
    return sweep.run(world, rangeOf(source, arg as A), random, random && draws);
  };
}

/**
 * Returns the array that a loop fills: the source itself, or for a range a new array of its
 * indices.
 */
function arrayOf(source: Source): Numbers {
  const { from, to, data } = rangeOf(source, undefined);
  return (data as Numbers) ?? new Float64Array(to - from).map((_, index) => from + index);
}

/**
 * Declares a loop, at module level. Over an array, a number that a step returns replaces its
 * element.
 *
 * @example
 * const negate = forEach('negate', (element) => -element);
 *
 * const data = Int32Array.of(1, 2, 3);
 * if (world.rank === 0) await negate(world, data);
 * console.log(data.join(' '));
 * // prints: -1 -2 -3
 */
export function forEach<A = undefined>(
  name: string,
  step: Step<A, number | void>,
): Loop<A, undefined> {
  checkFunctions(name, step);
  const run = ({ from, to, data, arg }: LoopRange<A>, _: undefined, random: Random): undefined => {
    const elements = data as Numbers | undefined;
    for (let index = from; index < to; index++) {
      const result = step(elements ? elements[index - from] : index, index, arg, random);
      if (typeof result !== 'number') notAsync(result, name);
      else if (elements) elements[index - from] = result;
    }
  };
  return loopOf(new Sweep<A, undefined>(name, { run, merge() {}, changesData: true }));
}

/**
 * Declares a loop whose steps' results are combined in order. `combine` must be associative, and
 * `none` its identity.
 *
 * @example
 * const sumOfSquares = reduce('sumOfSquares', (n) => n * n, (a, b) => a + b, 0);
 *
 * if (world.rank === 0) console.log((await sumOfSquares(world, 10)).result);
 * // prints: 285
 */
export function reduce<R, A = undefined>(
  name: string,
  step: Step<A, R>,
  combine: (left: R, right: R) => R,
  none: NoInfer<R>,
): Loop<A, R> {
  checkFunctions(name, step, combine);
  const run = ({ from, to, data, arg }: LoopRange<A>, before: R | undefined, random: Random): R => {
    const elements = data as Numbers | undefined;
    let result = before === undefined ? copyOf(none) : before;
    for (let index = from; index < to; index++)
      result = combine(
        result,
        notAsync(step(elements ? elements[index - from] : index, index, arg, random), name),
      );
    return result;
  };
  return loopOf(new Sweep<A, R>(name, { run, merge: combine }));
}

/**
 * Why a search has stopped: a match or a throw. A throw counts only if no match comes before it.
 */
type Stop = { readonly index: number } | { readonly error: unknown };

/**
 * Declares a search for the first index that passes `test`. Its result is that index, or -1. It
 * does at most about twice the sequential work.
 */
export function findFirst<A = undefined>(
  name: string,
  test: (element: number, index: number, arg: A) => boolean,
): (
  world: World,
  source: Source,
  options?: Pick<LoopOptions<A>, 'arg'>,
) => Promise<Outcome<number>> {
  checkFunctions(name, test);
  const sweep = new Sweep<A, Stop | null>(name, {
    run({ from, to, data, arg }) {
      try {
        for (let index = from; index < to; index++)
          if (notAsync(test(data ? (data as Numbers)[index - from] : index, index, arg), name))
            return { index };
        return null;
      } catch (error) {
        return { error };
      }
    },
    merge: (left, right) => left ?? right,
    isFinal: (result) => result !== null,
  });
  return async (world, source, options) => {
    checkOptions(options);
    const whole = rangeOf(source, options?.arg as A);
    if (whole.from < 0) throw misuse('a search starts from 0 or above, since -1 means no match.');
    const runs: Outcome<Stop | null>[] = [];
    for (
      let at = whole.from, found = null;
      runs.length === 0 || (found === null && at < whole.to);
    ) {
      const end = Math.min(at + Math.max(FIRST_SEARCH, at - whole.from), whole.to);
      runs.push(await sweep.run(world, slice(whole, at, end)));
      [at, found] = [end, runs.at(-1)!.result];
    }
    const stop = runs.at(-1)!.result ?? { index: -1 };
    if ('error' in stop) throw stop.error;
    return { ...total(runs), result: stop.index };
  };
}

/**
 * A stretch that one worker has scanned: its first index, and the combination of its elements so
 * far.
 */
type Segment = { readonly from: number; total: number };

/**
 * Declares a loop that replaces each element with the combination of all up to it. `combine` must
 * be associative.
 */
export function prefix(
  name: string,
  combine: (left: number, right: number) => number,
): (world: World, source: Source) => Promise<Outcome<Numbers>> {
  checkFunctions(name, combine);
  const within = new Sweep<undefined, Segment[]>(name, {
    run({ from, data }, before) {
      const elements = data as Numbers;
      if (elements.length === 0) return [];
      const segment = before?.[0] ?? { from, total: elements[0] };
      let { total: sum } = segment;
      // The sum is read back from the array, so that it is rounded as in the sequential loop.
      for (let i = before ? 0 : 1; i < elements.length; i++)
        sum = ((elements[i] = combine(sum, elements[i])), elements[i]);
      segment.total = sum;
      return [segment];
    },
    merge: (left, right) => [...left, ...right],
    changesData: true,
  });
  // The second pass. Each segment in its argument has the total of all the elements before that
  // segment.
  const across = new Sweep<Segment[], undefined>(`${name} (across)`, {
    run({ from, to, data, arg: segments }) {
      const elements = data as Numbers;
      segments.forEach((segment, next) => {
        const end = Math.min(segments[next + 1]?.from ?? to, to) - from;
        for (let i = Math.max(segment.from - from, 0); i < end; i++)
          elements[i] = combine(segment.total, elements[i]);
      });
    },
    merge() {},
    changesData: true,
  });
  return async (world, source) => {
    const result = arrayOf(source);
    const runs: Statistics[] = [];
    const {
      result: [first, ...others],
      ...statistics
    } = await within.run(world, rangeOf(result, undefined));
    // `map` makes the copy, because `slice` of a Buffer would be a view.
    const sum = result.subarray(0, 1).map(() => first.total);
    const later = others.map(({ from, total: own }) => {
      const before = sum[0];
      sum[0] = combine(before, own);
      return { from, total: before };
    });
    if (later.length > 0)
      runs.push(
        await across.run(world, slice(rangeOf(result, later), later[0].from, result.length)),
      );
    return { ...total([statistics, ...runs]), result };
  };
}

/** Compares as a typed array's own sort does: -0 before 0, and NaN last. */
function ascending(a: number, b: number): number {
  if (a === b) return a === 0 ? Math.sign(1 / a) - Math.sign(1 / b) : 0;
  return a < b ? -1 : a > b ? 1 : Number(Number.isNaN(a)) - Number(Number.isNaN(b));
}

function merged(left: Numbers, right: Numbers, compare: (a: number, b: number) => number): Numbers {
  const all = new (left.constructor as new (length: number) => Numbers)(left.length + right.length);
  let [i, j] = [0, 0];
  while (i < left.length && j < right.length) {
    const at = i + j;
    all[at] = compare(left[i], right[j]) > 0 ? right[j++] : left[i++];
  }
  all.set(i < left.length ? left.subarray(i) : right.subarray(j), i + j);
  return all;
}

/** Declares a stable sort of an array in place. Default order: ascending. */
export function sort(
  name: string,
  compare?: (a: number, b: number) => number,
): (world: World, source: Source) => Promise<Outcome<Numbers>> {
  if (compare !== undefined) checkFunctions(name, compare);
  const join = (left: Numbers, right: Numbers): Numbers =>
    merged(left, right, compare ?? ascending);
  // A worker's partial result is a stack of sorted runs, each less than half as long as the one
  // before.
  const sweep = new Sweep<undefined, Numbers[]>(name, {
    run({ data }, runs = []) {
      let run = (data as Numbers).toSorted(compare) as Numbers;
      while (runs.length > 0 && runs.at(-1)!.length <= 2 * run.length) run = join(runs.pop()!, run);
      return [...runs, run];
    },
    close: (runs) => [runs.reduceRight((right, left) => join(left, right))],
    merge: ([left], [right]) => [join(left, right)],
    minChunk: MIN_RUN_LENGTH,
  });
  return async (world, source) => {
    const result = arrayOf(source);
    const { result: runs, ...statistics } = await sweep.run(world, rangeOf(result, undefined));
    result.set(runs[0]);
    return { ...statistics, result };
  };
}
