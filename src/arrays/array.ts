// The DistributedArray that programs are written against.
import type { ElementOf, Group, NumericArray } from 'inuktitut';
import type { Distribution } from './axis.js';
import { agree, checkIndex, checkOptions, failure, invalid } from './checks.js';
import { inOrderWithoutCollectives, inOrder, isIdle } from './order.js';
import { planCopy } from './copy-plan.js';
import { checkGroup, Core, coreOf, cores } from './core.js';
import {
  type ArrayOperator,
  type ArrayType,
  type Cells,
  checkCells,
  checkType,
  combinerOf,
} from './elements.js';
import { Exchange } from './exchange.js';
import { planHalos } from './halo-plan.js';
import {
  Layout,
  LAYOUT_OPTIONS,
  type LayoutOptions,
  type LocalPart,
  productOf,
  stridesOf,
} from './layout.js';
import { dot, reduce, reduceAlong } from './reductions.js';
import { makeSchedule, type Schedule } from './schedule.js';
import { access, type Section, spansOfSection } from './section.js';

/**
 * An array of 1 to 4 dimensions whose parts lie on the members of a group. Ranks are those of the
 * group, and the members make the collective calls in the same order.
 *
 * Its methods can fail with `ERR_COLLECTIVE_MISMATCH` if the members' calls differ, with
 * `ERR_OUT_OF_BOUNDS` for an index outside the array, and with `ERR_FREED` after `free`.
 */
export interface DistributedArray<A extends NumericArray> extends AsyncDisposable {
  /** The group over which the array is spread. */
  readonly group: Group;
  /** The class of typed array that holds the elements. */
  readonly type: ArrayType<A>;
  /** The length of each dimension of the whole array. */
  readonly shape: readonly number[];
  /** How many parts each dimension has. */
  readonly grid: readonly number[];
  /** The width of the halo in each dimension. */
  readonly halo: readonly number[];
  /** This rank's elements, with their halos. */
  readonly local: LocalPart<A>;

  /** Returns the rank that holds the element at these global indices. */
  owner(...index: number[]): number;
  /** The indices that an element has in its owner's part. */
  toLocal(...index: number[]): number[];
  /** The global indices of an element of this rank's part, or of its halo. */
  toGlobal(...index: number[]): number[];
  /** Sets this rank's elements, but not its halos: to a value, or to a function of their global indices. */
  fill(value: ElementOf<A> | ((...index: number[]) => ElementOf<A>)): this;

  /**
   * Collective. Fills the halos from their owners. Its messages have left when it returns, so the
   * interior can be computed before it is awaited. Halos beyond an edge that is not periodic stay
   * as they are.
   *
   * @example
   * await using line = await createArray(world, Int32Array, [4], { halo: 1, periodic: true });
   * await line.fill((i) => i).exchangeHalos();
   * console.log(line.local.data.join(' '));
   * // prints: 3 0 1 2
   */
  exchangeHalos(): Promise<void>;

  /**
   * One-sided. Gives a section's elements, with the last dimension varying fastest. Default
   * section: the whole array.
   */
  get(section?: Section, into?: A): Promise<A>;
  /** One-sided. Writes a section. Do not change `values` until it has finished. */
  put(section: Section, values: A): Promise<void>;
  /**
   * One-sided. Combines `values` with a section by `op`, by default 'sum', atomically for each
   * element.
   */
  accumulate(section: Section, values: A, op?: ArrayOperator): Promise<void>;
  /** Collective. Every write that a member has made or awaited before it is then seen by all. */
  sync(): Promise<void>;

  /** Collective. Gives every member all elements combined by `op`. Integers do not wrap around. */
  reduce(op: ArrayOperator): Promise<ElementOf<A>>;
  /**
   * Collective. Combines the elements along one dimension. Gives a new array of the same type
   * without that dimension, aligned with this one.
   */
  reduceAlong(axis: number, op: ArrayOperator): Promise<DistributedArray<A>>;
  /** Collective. The sum of the products with an array of the same shape and distribution. */
  dot(other: DistributedArray<A>): Promise<ElementOf<A>>;

  /** Collective. A new array with the same layout, elements and halos. */
  clone(): Promise<DistributedArray<A>>;
  /** Collective. A new array with the same elements, and the layout that `createArray` would give it. */
  redistribute(options?: LayoutOptions): Promise<DistributedArray<A>>;
  /** Collective. A new array whose dimension d is `axes[d]` of this one. Default: reversed, on the same grid. */
  transpose(axes?: readonly number[], options?: LayoutOptions): Promise<DistributedArray<A>>;
  /**
   * Collective. Copies the elements of `source`, whose dimension `axes[d]` is this array's d. The
   * communication is planned once, and reused by later calls.
   */
  copyFrom(source: DistributedArray<A>, axes?: readonly number[]): Promise<void>;

  /**
   * Collective. Plans access to the elements at these indices, which count through the array row by
   * row.
   *
   * @example
   * await using table = await createArray(world, Int32Array, [10]);
   * const schedule = await table.fill((i) => i * i).schedule([9, 2]);
   * console.log((await schedule.gather(table)).join(' '));
   * // prints: 81 4
   */
  schedule(indices: ArrayLike<number> | ArrayLike<bigint>): Promise<Schedule>;
  /** Collective. Gives the memory back, which otherwise lasts as long as the job. */
  free(): Promise<void>;
}

const HALO_TAG = 0;

/** @internal */
export function layoutFor(
  group: Group,
  call: string,
  shape: readonly number[],
  options: LayoutOptions,
): Layout {
  checkOptions(call, options, LAYOUT_OPTIONS);
  const aligned =
    options.alignWith === undefined ? undefined : coreOf('alignWith', options.alignWith, group);
  return Layout.of(shape, options, group.size, aligned?.layout);
}

function checkAxes(axes: readonly number[], dimensions: number): readonly number[] {
  if (
    Array.isArray(axes) &&
    axes.length === dimensions &&
    axes.toSorted().every((axis, index) => axis === index)
  )
    return axes;
  throw invalid('axes', `the numbers from 0 to ${dimensions - 1} in some order`, axes);
}

function copyBetween(source: Core, target: Core, axes: readonly number[]): Exchange {
  const { group, port, local } = target;
  const plan = planCopy(source.layout, target.layout, axes, group.rank);
  // The tag is the source's id followed by 8 bits for `axes`, two for each dimension. Tags below
  // 256 have other uses.
  const tag = axes.reduce((code, axis) => 4 * code + axis, source.id * 4 ** (4 - axes.length));
  return new Exchange(plan, source.local.data, local.data, port, tag, group.size);
}

/** @internal */
export class LocalArray implements DistributedArray<Cells> {
  readonly group: Group;
  readonly type: ArrayType<Cells>;
  readonly shape: readonly number[];
  readonly grid: readonly number[];
  readonly halo: readonly number[];
  readonly #core: Core;
  readonly #copies = new WeakMap<Core, Map<string, Exchange>>();
  #halos: Exchange | undefined;
  #isExchanging = false;

  constructor(core: Core) {
    cores.set(this, (this.#core = core));
    ({ group: this.group, type: this.type } = core);
    ({ shape: this.shape, grid: this.grid, halo: this.halo } = core.layout);
  }

  get local(): LocalPart<Cells> {
    return this.#core.live.local;
  }

  owner(...index: number[]): number {
    return this.#core.layout.rankAt(this.#partsOf(index));
  }

  toLocal(...index: number[]): number[] {
    return this.#partsOf(index).map((part, axis) =>
      this.#core.layout.axes[axis].toLocal(part, index[axis]),
    );
  }

  toGlobal(...index: number[]): number[] {
    const { layout, storage } = this.#core;
    this.#checkCount(index);
    return index.map((local, axis) => {
      if (!Number.isInteger(local)) throw invalid('an index', 'a whole number', local);
      const width = layout.halo[axis];
      if (storage.coordinates && local >= -width && local < storage.shape[axis] + width)
        return layout.axes[axis].toGlobal(storage.coordinates[axis], local);
      throw failure(
        'ERR_OUT_OF_BOUNDS',
        `(${index.join(', ')}) is outside this rank's part, whose shape is [${storage.shape.join(', ')}].`,
      );
    });
  }

  fill(value: number | ((...index: number[]) => number)): this {
    const core = this.#core.live;
    const {
      local: { data, shape },
      layout: { axes },
      storage: { coordinates },
    } = core;
    const [last, length] = [shape.length - 1, shape.at(-1)!];
    if (!['function', typeof new core.type(1)[0]].includes(typeof value))
      throw invalid('the value', `an element of a ${core.type.name}, or a function`, value);
    if (typeof value !== 'function')
      return (core.forEachRow((start) => data.fill(value, start, start + length)), this);
    const spans = coordinates ? [...axes[last].spansOf(coordinates[last])] : [];
    core.forEachRow((start, index) => {
      const row = index.map((local, axis) => axes[axis].toGlobal(coordinates![axis], local));
      for (const { first, count, step, at } of spans)
        fillRun(data, start + at, count, value, row, first, step);
    });
    return this;
  }

  async exchangeHalos(): Promise<void> {
    const { layout, group, port, local } = this.#core.live;
    if (this.#isExchanging)
      throw failure(
        'ERR_INVALID_ARGUMENT',
        "this array's last exchange of halos has not finished. Await it first.",
      );
    this.#halos ??= new Exchange(
      planHalos(layout, group.rank),
      local.data,
      local.data,
      port,
      HALO_TAG,
      group.size,
    );
    this.#isExchanging = true;
    try {
      await inOrderWithoutCollectives(group, () => this.#halos!.run());
    } finally {
      this.#isExchanging = false;
    }
  }

  get(section: Section = [], into?: Cells): Promise<Cells> {
    return this.#access('get', section, into);
  }

  async put(section: Section, values: Cells): Promise<void> {
    await this.#access('put', section, values);
  }

  async accumulate(section: Section, values: Cells, op: ArrayOperator = 'sum'): Promise<void> {
    combinerOf(op, this.#core.type);
    await this.#access(op, section, values);
  }

  async sync(): Promise<void> {
    const { group, window } = this.#core.live;
    await inOrder(group, async () => window.fence());
  }

  reduce(op: ArrayOperator): Promise<number> {
    return reduce(this.#core, op);
  }

  reduceAlong(axis: number, op: ArrayOperator): Promise<LocalArray> {
    return this.#makeNew(() => reduceAlong(this.#core, axis, op));
  }

  dot(other: DistributedArray<Cells>): Promise<number> {
    return dot(this.#core, other);
  }

  clone(): Promise<LocalArray> {
    const core = this.#core;
    return this.#makeNew(async () => {
      const copy = await Core.create(core.group, 'clone', () => [
        core.live.type,
        core.layout,
        { array: core.id },
      ]);
      copy.local.data.set(core.local.data);
      return copy;
    });
  }

  redistribute(options: LayoutOptions = {}): Promise<LocalArray> {
    return this.#copyToNew('redistribute', [...this.shape.keys()], options);
  }

  transpose(
    axes: readonly number[] = [...this.shape.keys()].toReversed(),
    options?: LayoutOptions,
  ): Promise<LocalArray> {
    const { layout } = this.#core;
    const distribution = layout.axes.map(({ block }): Distribution =>
      block > 0 ? { cyclic: block } : 'block',
    );
    const hasOwn = ['distribution', 'grid', 'alignWith'].some((name) => name in Object(options));
    return this.#copyToNew(
      'transpose',
      axes,
      hasOwn ? options! : { distribution, grid: layout.grid, ...options },
    );
  }

  copyFrom(
    array: DistributedArray<Cells>,
    axes: readonly number[] = [...this.shape.keys()],
  ): Promise<void> {
    const target = this.#core;
    return inOrder(this.group, async () => {
      const known = cores.get(array);
      let exchange =
        known && !known.isFreed && !target.isFreed
          ? this.#copies.get(known)?.get(String(axes))
          : undefined;
      if (!exchange) {
        const [source] = await agree(this.group, 'copyFrom', () => {
          const found = this.#checkSource(array, axes);
          return [found, { target: target.id, source: found.id, axes }];
        });
        exchange = copyBetween(source, target, axes);
        this.#copies.set(
          source,
          (this.#copies.get(source) ?? new Map()).set(String(axes), exchange),
        );
      }
      await exchange.run();
      await this.group.barrier();
    });
  }

  schedule(indices: ArrayLike<number> | ArrayLike<bigint>): Promise<Schedule> {
    return inOrder(this.group, () => makeSchedule(this.#core, indices));
  }

  free(): Promise<void> {
    return inOrder(this.group, () => this.#release());
  }

  /**
   * Disposal does not wait for the other members, who would never come if this one is leaving by an
   * exception.
   */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#core.isFreed) return;
    if (isIdle(this.group)) this.#release().catch(() => {});
    else await this.free();
  }

  async #release(): Promise<void> {
    await this.#core.live.free();
  }

  #checkCount(index: readonly number[]): void {
    if (index.length !== this.shape.length)
      throw invalid('the indices', `${this.shape.length} numbers, one for each dimension`, index);
  }

  #partsOf(index: readonly number[]): number[] {
    this.#checkCount(index);
    return this.#core.layout.axes.map((axis, i) =>
      axis.partOf(checkIndex(`the index in dimension ${i}`, index[i], axis.length)),
    );
  }

  #checkSource(array: unknown, axes: readonly number[]): Core {
    const [target, source] = [this.#core.live, coreOf('the source', array, this.group)];
    if (source === target)
      throw failure('ERR_INVALID_ARGUMENT', 'an array cannot be copied to itself.');
    const shape = checkAxes(axes, this.shape.length).map((axis) => source.layout.shape[axis]);
    if (
      source.type === target.type &&
      source.layout.shape.length === axes.length &&
      shape.join() === this.shape.join()
    )
      return source;
    const described = ({ type, layout }: Core): string =>
      `a ${type.name} of [${layout.shape.join(', ')}]`;
    throw failure(
      'ERR_INVALID_ARGUMENT',
      `${described(source)} cannot be copied to ${described(target)} by the axes [${axes.join(', ')}].`,
    );
  }

  /**
   * Makes an array by `fill`, and then waits at a barrier, so that no member can read a part that
   * is not yet filled.
   */
  #makeNew(fill: () => Promise<Core>): Promise<LocalArray> {
    return inOrder(this.group, async () => {
      const core = await fill();
      await this.group.barrier();
      return new LocalArray(core);
    });
  }

  #copyToNew(call: string, axes: readonly number[], options: LayoutOptions): Promise<LocalArray> {
    const { group } = this;
    const source = this.#core;
    return this.#makeNew(async () => {
      const target = await Core.create(group, call, () => {
        const shape = checkAxes(axes, this.shape.length).map((axis) => this.shape[axis]);
        return [
          source.live.type,
          layoutFor(group, call, shape, options),
          { array: source.id, axes },
        ];
      });
      await copyBetween(source, target, axes).run();
      return target;
    });
  }

  async #access(
    action: 'get' | 'put' | ArrayOperator,
    section: Section,
    given: unknown,
  ): Promise<Cells> {
    const core = this.#core.live;
    const spans = spansOfSection(section, this.shape);
    const counts = spans.map(({ count }) => count);
    const length = productOf(counts);
    const cells =
      action === 'get' && given === undefined
        ? new core.type(length)
        : checkCells(action === 'get' ? 'into' : 'the values', given, core.type, length);
    // The section may overlap the memory of the array that is given.
    const own = cells.buffer === core.local.data.buffer ? cells.slice() : cells;
    await access(
      core,
      action,
      spans.map((span) => [span]),
      own,
      stridesOf(counts),
    );
    if (action === 'get' && own !== cells) cells.set(own);
    return cells;
  }
}

/**
 * Fills one run of a row. Each number of dimensions has its own call, since spreading the indices
 * would cost more than most `valueAt` functions do.
 */
function fillRun(
  data: Cells,
  start: number,
  count: number,
  valueAt: (...index: number[]) => number,
  row: readonly number[],
  first: number,
  step: number,
): void {
  const [i, j, k] = row;
  const { length } = row;
  for (let at = start, last = first; at < start + count; at++, last += step)
    data[at] =
      length === 1
        ? valueAt(i, last)
        : length === 0
          ? valueAt(last)
          : length === 2
            ? valueAt(i, j, last)
            : valueAt(i, j, k, last);
}

/**
 * Collective. Gives an array of 1 to 4 dimensions, full of zeros.
 *
 * @throws `ERR_COLLECTIVE_MISMATCH` if the members differ in the type, the shape or the layout.
 * @example
 * await using grid = await createArray(world, Float64Array, [4, 4]);
 * console.log(await grid.fill((y, x) => y + x).reduce('sum'));
 * // prints: 48
 */
export async function createArray<A extends NumericArray>(
  group: Group,
  type: ArrayType<A>,
  shape: readonly number[],
  options: LayoutOptions = {},
): Promise<DistributedArray<A>> {
  checkGroup(group);
  const core = await inOrder(group, () =>
    Core.create(group, 'createArray', () => [
      checkType(type),
      layoutFor(group, 'createArray', shape, options),
    ]),
  );
  return new LocalArray(core) as unknown as DistributedArray<A>;
}
