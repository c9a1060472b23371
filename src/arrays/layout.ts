// Which rank holds which elements of an array, and where in its memory.
import type { NumericArray } from 'inuktitut';
import { Axis, type Distribution } from './axis.js';
import { checkIndex, type Facts, failure, invalid, whole } from './checks.js';

/** @internal */
export const MAX_DIMENSIONS = 4;

/**
 * What an array offers for another to be aligned with. Every DistributedArray is one.
 *
 * @inline
 */
export interface Alignable {
  /** The length of each dimension. */
  readonly shape: readonly number[];
  /** How many parts each dimension has. */
  readonly grid: readonly number[];
}

/**
 * How an array is spread over its group. A setting that is not a list holds for every dimension.
 */
export interface LayoutOptions {
  /** How each dimension's indices are divided among its parts. Default: 'block'. */
  distribution?: Distribution | readonly Distribution[];
  /**
   * How many parts each dimension has. For a 0, the default, a count is chosen so that the parts
   * are even and have little surface.
   */
  grid?: readonly number[];
  /** In place of `distribution` and `grid`: each index has the owner that it has in that array. */
  alignWith?: Alignable;
  /** With `alignWith`: the dimension of that array which each one follows, or null for none. Default: the same one. */
  alignAxes?: readonly (number | null)[];
  /** How many layers of its neighbours' elements surround a rank's part. Default: 0. */
  halo?: number | readonly number[];
  /** Whether the halos wrap around. Default: false. */
  periodic?: boolean | readonly boolean[];
  /** Whether halos include the diagonal neighbours' elements. Default: false. */
  corners?: boolean;
}

/** @internal */
export const LAYOUT_OPTIONS = [
  'distribution',
  'grid',
  'alignWith',
  'alignAxes',
  'halo',
  'periodic',
  'corners',
];

/**
 * One rank's elements. Element (i, j) is `data[offset + i * stride[0] + j * stride[1]]`, as in the
 * package `ndarray`. The last stride is 1. Halos lie at the indices below 0, and from `shape` on.
 */
export interface LocalPart<A extends NumericArray> {
  /** The memory of the part and its halos. */
  readonly data: A;
  /** The length of each dimension of the part, without halos. */
  readonly shape: number[];
  /** For each dimension, how far apart two neighbours lie in `data`. */
  readonly stride: number[];
  /** Where the part's first element lies in `data`. */
  readonly offset: number;
}

/** @internal One rank's part. */
export interface Storage extends Omit<LocalPart<NumericArray>, 'data'> {
  /** The rank's position in the grid, or undefined if the rank is outside the grid. */
  readonly coordinates: readonly number[] | undefined;
  readonly length: number;
}

/** @internal */
export function productOf(numbers: readonly number[]): number {
  return numbers.reduce((product, each) => product * each, 1);
}

/** @internal Returns the row-major strides of a shape, so the last stride is 1. */
export function stridesOf(shape: readonly number[]): number[] {
  return shape.map((_, axis) => productOf(shape.slice(axis + 1)));
}

/** @internal Every way of taking one item from each list. */
export function combinations<T>(lists: readonly (readonly T[])[]): T[][] {
  return lists.reduce<T[][]>(
    (heads, list) => heads.flatMap((head) => list.map((item) => [...head, item])),
    [[]],
  );
}

// An element that crosses to another rank costs about as much as this many that are computed.
const SURFACE_WEIGHT = 4;

/** Fills the zeros of `fixed` with factors of `ranks`. */
function chooseGrid(shape: readonly number[], fixed: readonly number[], ranks: number): number[] {
  const taken = productOf(fixed.map((parts) => parts || 1));
  if (taken > ranks)
    throw failure(
      'ERR_INVALID_ARGUMENT',
      `the grid needs ${taken} ranks, but the group has ${ranks}.`,
    );
  const grids = function* (head: number[], left: number): Generator<number[]> {
    if (head.length === fixed.length) return left === 1 ? yield head : undefined;
    if (fixed[head.length]) return yield* grids([...head, fixed[head.length]], left);
    // The leading dimensions come first, since their halos are contiguous.
    for (let parts = left; parts > 0; parts--)
      if (left % parts === 0) yield* grids([...head, parts], left / parts);
  };
  const costOf = (grid: number[]): number => {
    const part = shape.map((length, axis) => Math.ceil((length || 1) / grid[axis]));
    const faces = part.map(
      (length, axis) => Math.min(Math.min(grid[axis], shape[axis] || 1) - 1, 2) / length,
    );
    // A grid that leaves ranks without elements gets the heaviest penalty.
    const idle =
      1 - productOf(grid.map((parts, axis) => Math.min(parts, shape[axis]))) / productOf(grid);
    return (
      productOf(part) *
      (1 + SURFACE_WEIGHT * faces.reduce((sum, face) => sum + face, 0)) *
      (1 + ranks * idle)
    );
  };
  const all = [...grids([], fixed.includes(0) ? Math.floor(ranks / taken) : 1)];
  return all.reduce((best, grid) => (costOf(grid) < costOf(best) * (1 - 1e-9) ? grid : best));
}

function forEachAxis<T>(what: string, given: T | readonly T[], dimensions: number): T[] {
  const list = Array.isArray(given) ? [...given] : Array.from({ length: dimensions }, () => given);
  if (list.length === dimensions) return list;
  throw invalid(what, `a list of ${dimensions}, one for each dimension`, given);
}

/** @internal */
export class Layout {
  readonly shape: readonly number[];
  readonly grid: readonly number[];
  readonly halo: readonly number[];
  readonly periodic: readonly boolean[];
  readonly corners: boolean;
  private key: string | undefined;

  /** A part's rank is the sum of its coordinates, each times its step in `rankSteps`. */
  constructor(
    readonly axes: readonly Axis[],
    readonly rankSteps: readonly number[],
    { halo = 0, periodic = false, corners = false }: LayoutOptions,
  ) {
    this.shape = Object.freeze(axes.map(({ length }) => length));
    this.grid = Object.freeze(axes.map(({ parts }) => parts));
    this.halo = Object.freeze(
      forEachAxis('halo', halo, axes.length).map((width) => whole('a halo', width)),
    );
    this.periodic = forEachAxis('periodic', periodic, axes.length);
    this.corners = corners;
    for (const flag of [...this.periodic, corners])
      if (typeof flag !== 'boolean') throw invalid('periodic and corners', 'true or false', flag);
    const cyclic = axes.findIndex(({ bounds }, axis) => !bounds && this.halo[axis] > 0);
    if (cyclic >= 0)
      throw failure(
        'ERR_INVALID_ARGUMENT',
        `dimension ${cyclic} is cyclic, and so can have no halo.`,
      );
  }

  /** `aligned` is the layout of `options.alignWith`. */
  static of(
    shape: readonly number[],
    options: LayoutOptions,
    ranks: number,
    aligned: Layout | undefined,
  ): Layout {
    if (!Array.isArray(shape) || shape.length < 1 || shape.length > MAX_DIMENSIONS)
      throw invalid('the shape', `a list of 1 to ${MAX_DIMENSIONS} lengths`, shape);
    for (const length of shape) whole('a length in the shape', length);
    if (aligned) return aligned.align(shape, options);
    if (options.alignAxes) throw failure('ERR_INVALID_ARGUMENT', 'alignAxes needs alignWith.');
    const distributions = forEachAxis(
      'distribution',
      options.distribution ?? 'block',
      shape.length,
    ) as Distribution[];
    const fixed = forEachAxis('grid', options.grid ?? 0, shape.length).map((given, axis) => {
      const [parts, needed] = [
        whole('a number in the grid', given),
        Axis.partsOf(distributions[axis]),
      ];
      if (!parts || !needed || parts === needed) return parts || needed;
      throw failure(
        'ERR_INVALID_ARGUMENT',
        `the grid gives dimension ${axis} ${parts} parts, but its distribution has ${needed}.`,
      );
    });
    const grid = chooseGrid(shape, fixed, ranks);
    return new Layout(
      shape.map((length, axis) => Axis.of(distributions[axis], length, grid[axis])),
      stridesOf(grid),
      options,
    );
  }

  align(shape: readonly number[], options: LayoutOptions): Layout {
    if (options.distribution ?? options.grid)
      throw failure(
        'ERR_INVALID_ARGUMENT',
        'an array that is aligned takes no distribution or grid.',
      );
    const followed = forEachAxis(
      'alignAxes',
      options.alignAxes ?? shape.map((_, axis) => (axis < this.axes.length ? axis : null)),
      shape.length,
    ) as (number | null)[];
    for (const [axis, other] of followed.entries()) {
      if (other !== null) checkIndex('a dimension in alignAxes', other, this.axes.length);
      if (other !== null && followed.indexOf(other) !== axis)
        throw invalid('alignAxes', 'free of repeats', followed);
    }
    return new Layout(
      followed.map((other, axis) =>
        other === null ? Axis.of('none', shape[axis], 1) : this.axes[other].withLength(shape[axis]),
      ),
      followed.map((other) => (other === null ? 1 : this.rankSteps[other])),
      options,
    );
  }

  /** What decides the owner and the local index of every element. */
  private get placement(): Facts {
    const { shape, grid, axes, rankSteps } = this;
    const order = rankSteps.map((step, axis) => (grid[axis] > 1 ? step : 0));
    return {
      shape,
      grid,
      distribution: axes.map((axis) => axis.distribution),
      'order of ranks': order,
    };
  }

  hasPlacementOf(other: Layout): boolean {
    return this === other || this.placementKey === other.placementKey;
  }

  private get placementKey(): string {
    return (this.key ??= JSON.stringify(this.placement));
  }

  get facts(): Facts {
    const { halo, periodic, corners } = this;
    return { ...this.placement, halo, 'option periodic': periodic, 'option corners': corners };
  }

  rankAt(coordinates: readonly number[]): number {
    return coordinates.reduce((rank, part, axis) => rank + part * this.rankSteps[axis], 0);
  }

  storageOf(rank: number): Storage {
    const { axes, rankSteps, halo } = this;
    const found = axes.map(({ parts }, axis) => Math.floor(rank / rankSteps[axis]) % parts);
    const coordinates = this.rankAt(found) === rank ? found : undefined;
    const shape = axes.map((axis, index) => (coordinates ? axis.lengthOf(coordinates[index]) : 0));
    const padded = shape.map((length, axis) => length + 2 * halo[axis]);
    const stride = stridesOf(padded);
    const offset = halo.reduce((sum, width, axis) => sum + width * stride[axis], 0);
    return { coordinates, shape, stride, offset, length: productOf(padded) };
  }
}
