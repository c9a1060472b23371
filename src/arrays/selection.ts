// A set of elements in a typed array, as the product of runs along each dimension, and copying by it.
import type { Run } from './axis.js';
import type { Cells } from './elements.js';

/** @internal `count` places in the array, from `start` by `step`. */
export interface Stretch {
  readonly start: number;
  readonly count: number;
  readonly step: number;
}

/** @internal Element (row, column) is at `start + row * rowStep + column * step`. */
export interface Patch extends Stretch {
  readonly rows: number;
  readonly rowStep: number;
}

/** @internal How indices map to places. */
export interface Strided {
  readonly stride: readonly number[];
  readonly offset: number;
}

// Below this length a loop is quicker than making a view for `set`.
const MIN_BULK_COPY = 48;
// A transposition takes 8 rows at a time, which fill a line of the cache, and 64 columns, whose pages
// stay in the TLB. On a square of 1024 doubles that takes 1.6 ms, against 4.1 for plain bands of 16 rows.
const [BAND_ROWS, TILE_COLUMNS] = [8, 64];

/** @internal */
export function isContiguous({ rows, rowStep, count, step }: Patch): boolean {
  return (count === 1 || step === 1) && (rows === 1 || rowStep === count);
}

/** @internal A patch of the same shape that lies packed from `start` on. */
export function packedLike({ rows, count }: Patch, start: number): Patch {
  return { start, rows, count, rowStep: count, step: 1 };
}

/** @internal Copies a patch of `source` to a patch of `target` with the same shape. */
export function copyPatch(target: Cells, to: Patch, source: Cells, from: Patch): void {
  const { rows, count } = from;
  if (from.step === 1 && to.step === 1 && count >= MIN_BULK_COPY) {
    for (let row = 0; row < rows; row++) {
      const start = from.start + row * from.rowStep;
      target.set(source.subarray(start, start + count), to.start + row * to.rowStep);
    }
    return;
  }
  const banded = from.step === 1 && to.rowStep === 1 ? rows - (rows % BAND_ROWS) : 0;
  for (let column = 0; banded > 0 && column < count; column += TILE_COLUMNS) {
    const width = Math.min(TILE_COLUMNS, count - column);
    for (let row = 0; row < banded; row += BAND_ROWS)
      transposeBand(
        target,
        to.start + row + column * to.step,
        to.step,
        source,
        from.start + row * from.rowStep + column,
        from.rowStep,
        width,
      );
  }
  for (let row = banded; row < rows; row++)
    copyRow(
      target,
      to.start + row * to.rowStep,
      to.step,
      source,
      from.start + row * from.rowStep,
      from.step,
      count,
    );
}

function copyRow(
  target: Cells,
  to: number,
  toStep: number,
  source: Cells,
  from: number,
  step: number,
  count: number,
): void {
  for (let left = count; left > 0; left--, to += toStep, from += step) target[to] = source[from];
}

/** Writes each column of eight rows as a run of eight elements. */
function transposeBand(
  target: Cells,
  to: number,
  toStep: number,
  source: Cells,
  from: number,
  pitch: number,
  width: number,
): void {
  for (const end = from + width; from < end; from++, to += toStep) {
    target[to] = source[from];
    target[to + 1] = source[from + pitch];
    target[to + 2] = source[from + 2 * pitch];
    target[to + 3] = source[from + 3 * pitch];
    target[to + 4] = source[from + 4 * pitch];
    target[to + 5] = source[from + 5 * pitch];
    target[to + 6] = source[from + 6 * pitch];
    target[to + 7] = source[from + 7 * pitch];
  }
}

/** @internal */
export class Selection {
  readonly count: number;
  /** The offset of the first element, if the elements are contiguous in the array. */
  readonly contiguousFrom: number | undefined;
  /**
   * The stretches of each dimension. There are at least two dimensions, and the last varies
   * fastest.
   */
  private readonly axes: readonly (readonly Stretch[])[];

  private constructor(
    private readonly offset: number,
    axes: readonly (readonly Stretch[])[],
  ) {
    this.axes = axes.length > 1 ? axes : [[{ start: 0, count: 1, step: 0 }], ...axes];
    this.count = axes.reduce(
      (product, runs) => product * runs.reduce((sum, { count }) => sum + count, 0),
      1,
    );
    let [start, inner, isWhole] = [offset, 1, true];
    for (const runs of axes.toReversed()) {
      isWhole &&= runs.length === 1 && (runs[0].count === 1 || runs[0].step === inner);
      if (isWhole) [start, inner] = [start + runs[0].start, inner * runs[0].count];
    }
    this.contiguousFrom = isWhole ? start : undefined;
  }

  /**
   * Selects the `local` or the `at` indices of each dimension's runs. `order` lists the dimensions,
   * the slowest first.
   */
  static of(
    { offset, stride }: Strided,
    runs: readonly (readonly Run[])[],
    side: 'local' | 'at',
    order = runs.map((_, axis) => axis),
  ): Selection {
    const stretches = (axis: number): Stretch[] =>
      runs[axis].map((run) => ({
        start: run[side] * stride[axis],
        count: run.count,
        step: (side === 'local' ? run.localStep : run.atStep) * stride[axis],
      }));
    return new Selection(offset, order.map(stretches));
  }

  /**
   * Yields the selection as patches, in order. No patch crosses a multiple of `pieceLength`
   * elements. The `local` and `at` selections of the same runs give patches of the same shapes.
   */
  *patches(pieceLength = Infinity): Generator<Patch> {
    const [rowRuns, columnRuns] = this.axes.slice(-2);
    let room = pieceLength;
    for (const plane of this.planes(0, this.offset)) {
      for (const { start: firstRow, count: rowCount, step: rowStep } of rowRuns) {
        for (let row = 0, rows = 1; row < rowCount; row += rows) {
          const fitting = columnRuns.length === 1 ? Math.floor(room / columnRuns[0].count) : 1;
          rows = Math.max(Math.min(fitting, rowCount - row), 1);
          for (const { start, count: length, step } of columnRuns) {
            for (let done = 0, count; done < length; done += count) {
              count = Math.min(length - done, room);
              yield {
                start: plane + firstRow + row * rowStep + start + done * step,
                rows,
                rowStep,
                count,
                step,
              };
              room = room - rows * count || pieceLength;
            }
          }
        }
      }
    }
  }

  private *planes(axis: number, offset: number): Generator<number> {
    if (axis === this.axes.length - 2) return yield offset;
    for (const { start, count, step } of this.axes[axis])
      for (let index = 0; index < count; index++)
        yield* this.planes(axis + 1, offset + start + index * step);
  }
}

/** @internal A local copy between two selections that were made from the same runs. */
export interface Copy {
  readonly from: Selection;
  readonly to: Selection;
}

/** @internal */
export function copySelection(target: Cells, source: Cells, { from, to }: Copy): void {
  const targets = to.patches();
  for (const patch of from.patches())
    copyPatch(target, targets.next().value as Patch, source, patch);
}
