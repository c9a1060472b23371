// One-sided access to any section of an array, by way of its window.
import type { Window } from 'inuktitut';
import type { Span } from './axis.js';
import { checkIndex, failure, invalid, whole } from './checks.js';
import type { ArrayOperator, Cells, CellsType } from './elements.js';
import { combinations, type Layout } from './layout.js';
import { copyPatch, isContiguous, packedLike, type Patch, Selection } from './selection.js';

/**
 * For each dimension: an index, `[start, end]` or `[start, end, step]` without the end, or null for
 * all. Dimensions that are left out at the end are whole.
 */
export type Section = readonly (
  number | null | readonly [start: number, end: number, step?: number]
)[];

/**
 * These limits bound the temporary memory of an access: elements in one piece, and window
 * operations in flight.
 */
const [MAX_PIECE, MAX_IN_FLIGHT] = [1 << 18, 512];

/** @internal */
export function spansOfSection(section: Section, shape: readonly number[]): Span[] {
  if (!Array.isArray(section) || section.length > shape.length)
    throw invalid(
      'a section',
      `a list with an index, a [start, end] or null for each of ${shape.length} dimensions`,
      section,
    );
  return shape.map((length, axis) => {
    const given: unknown = section[axis] ?? [0, length];
    if (!Array.isArray(given))
      return {
        first: checkIndex(`the index in dimension ${axis}`, given, length),
        count: 1,
        step: 1,
        at: 0,
      };
    const [first, end, step = 1] = given as number[];
    if (given.length > 3 || !Number.isInteger(first) || !Number.isInteger(end) || end < first)
      throw invalid(
        `the range in dimension ${axis}`,
        '[start, end] or [start, end, step], in rising order',
        given,
      );
    if (first < 0 || end > length)
      throw failure(
        'ERR_OUT_OF_BOUNDS',
        `the range [${first}, ${end}] leaves dimension ${axis}, whose length is ${length}.`,
      );
    return { first, count: Math.ceil((end - first) / whole('a step', step, 1)), step, at: 0 };
  });
}

/** Cuts a patch of a window into what one access can take: an accumulate has no stride. */
function* accessesOf(
  patch: Patch,
  canStride: boolean,
): Generator<{ start: number; length: number; layout?: { block: number; stride: number } }> {
  const { start, rows, rowStep, count, step } = patch;
  const isRun = step === 1 || count === 1;
  if (isContiguous(patch)) return yield { start, length: rows * count };
  if (isRun && canStride)
    return yield { start, length: rows * count, layout: { block: count, stride: rowStep } };
  for (let row = 0, first = start; row < rows; row++, first += rowStep) {
    if (isRun) yield { start: first, length: count };
    else if (canStride) yield { start: first, length: count, layout: { block: 1, stride: step } };
    else
      for (let column = 0; column < count; column++)
        yield { start: first + column * step, length: 1 };
  }
}

/**
 * @internal Moves the elements that `spans` name in each dimension. `stride` maps their positions
 * to offsets in `cells`.
 */
export async function access(
  { layout, window }: { readonly layout: Layout; readonly window: Window<Cells> },
  action: 'get' | 'put' | ArrayOperator,
  spans: readonly Iterable<Span>[],
  cells: Cells,
  stride: readonly number[],
): Promise<void> {
  let pending: Promise<unknown>[] = [];
  let unpackings: (() => void)[] = [];
  let elements = 0;
  const finish = async (): Promise<void> => {
    await Promise.all(pending);
    for (const unpack of unpackings) unpack();
    [pending, unpackings, elements] = [[], [], 0];
  };
  for (const chosen of combinations(
    layout.axes.map((axis, index) => [...axis.runsByPart(spans[index])]),
  )) {
    const owner = layout.rankAt(chosen.map(([part]) => part));
    const runs = chosen.map(([, each]) => each);
    const ours = Selection.of({ offset: 0, stride }, runs, 'at').patches(MAX_PIECE);
    for (const theirs of Selection.of(layout.storageOf(owner), runs, 'local').patches(MAX_PIECE)) {
      const patch = ours.next().value as Patch;
      const length = patch.rows * patch.count;
      const isDirect = isContiguous(patch);
      const packed = isDirect
        ? cells.subarray(patch.start, patch.start + length)
        : new (cells.constructor as CellsType)(length);
      if (!isDirect && action !== 'get') copyPatch(packed, packedLike(patch, 0), cells, patch);
      let done = 0;
      for (const { start, length: count, layout: strided } of accessesOf(
        theirs,
        action === 'get' || action === 'put',
      )) {
        const data = packed.subarray(done, (done += count));
        pending.push(
          action === 'get' || action === 'put'
            ? window[action](owner, start, data, strided)
            : window.accumulate(owner, start, data, action as 'sum'),
        );
        if (pending.length >= MAX_IN_FLIGHT) await finish();
      }
      if (!isDirect && action === 'get')
        unpackings.push(() => copyPatch(cells, patch, packed, packedLike(patch, 0)));
      if ((elements += length) >= 4 * MAX_PIECE) await finish();
    }
  }
  await finish();
}
