// The matrix product. Each rank fetches the panels that its part of the result needs, fetching the
// next while its kernel works on the current one.
import type { NumericArray } from 'inuktitut';
import type { DistributedArray } from './array.js';
import { agree, allOrNone, checkOptions, failure, invalid } from './checks.js';
import { inOrder } from './order.js';
import { type Core, coreOf } from './core.js';
import { type Cells, zeroOf } from './elements.js';
import type { LocalPart } from './layout.js';
import { access } from './section.js';

/** Adds the product of `a` and `b` to `c`. The rows of each are contiguous. */
export type Kernel<A extends NumericArray> = (
  c: LocalPart<A>,
  a: LocalPart<A>,
  b: LocalPart<A>,
) => void | PromiseLike<void>;

/** The options of {@linkcode multiply}. */
export interface MultiplyOptions<A extends NumericArray> {
  /** Whether the product is added to what the result holds. Default: false. */
  add?: boolean;
  /** Multiplies the local panels, and may call a BLAS. Default: plain loops. */
  kernel?: Kernel<A>;
}

/** With rows of 512 doubles, a panel of b fills half a megabyte of cache. */
const PANEL = 128;

/**
 * Adds one row of the product to `c`. It takes four rows of `b` at a time, so that the row of `c`
 * is read and written a quarter as often.
 */
function addRow(
  c: Cells,
  row: number,
  length: number,
  a: Cells,
  factors: number,
  count: number,
  b: Cells,
  pitch: number,
): void {
  let k = 0;
  for (; k + 4 <= count; k += 4) {
    const [a0, a1, a2, a3] = [
      a[factors + k],
      a[factors + k + 1],
      a[factors + k + 2],
      a[factors + k + 3],
    ];
    for (let j = 0, at = k * pitch; j < length; j++, at++)
      c[row + j] +=
        a0 * b[at] + a1 * b[at + pitch] + a2 * b[at + 2 * pitch] + a3 * b[at + 3 * pitch];
  }
  for (; k < count; k++)
    for (let j = 0; j < length; j++) c[row + j] += a[factors + k] * b[k * pitch + j];
}

/** `addRow` for 32-bit integers, whose products would lose their low bits as doubles. */
const addRowOfWords: typeof addRow = (c, row, length, a, factors, count, b, pitch) => {
  for (let k = 0; k < count; k++)
    for (let j = 0; j < length; j++) c[row + j] += Math.imul(a[factors + k], b[k * pitch + j]);
};

const plainKernel: Kernel<Cells> = (c, a, b) => {
  const add = /^(Int|Uint)32/.test(c.data.constructor.name) ? addRowOfWords : addRow;
  for (let i = 0; i < c.shape[0]; i++)
    add(
      c.data,
      c.offset + i * c.stride[0],
      c.shape[1],
      a.data,
      i * a.stride[0],
      a.shape[1],
      b.data,
      b.stride[0],
    );
};

function checkFactors(c: Core, a: Core, b: Core): void {
  const [[m, n], [rows, k], [inner, columns]] = [c, a, b].map(({ layout }) => layout.shape);
  const areMatrices = [c, a, b].every(
    ({ layout, type }) => layout.shape.length === 2 && type === c.type,
  );
  const described = ({ type, layout }: Core): string => `${type.name} [${layout.shape.join(', ')}]`;
  if (!areMatrices || m !== rows || n !== columns || k !== inner)
    throw failure(
      'ERR_INVALID_ARGUMENT',
      `the product of ${described(a)} and ${described(b)} does not fit ${described(c)}.`,
    );
  if (c === a || c === b)
    throw failure('ERR_INVALID_ARGUMENT', 'the result of a product cannot be one of its factors.');
}

async function multiplyPart(c: Core, a: Core, b: Core, kernel: Kernel<Cells>): Promise<void> {
  const { coordinates, shape } = c.storage;
  if (!coordinates || shape.includes(0)) return;
  const inner = b.layout.shape[0];
  const [rows, columns] = c.layout.axes.map((axis, index) => [...axis.spansOf(coordinates[index])]);
  const buffers = [0, 1].map(() =>
    shape.map((length) => new c.type(length * Math.min(PANEL, inner))),
  );
  const fetchPanels = (first: number): Promise<LocalPart<Cells>[]> => {
    const count = Math.min(PANEL, inner - first);
    const panel = [{ first, count, step: 1, at: 0 }];
    return Promise.all(
      [a, b].map(async (factor, side) => {
        const lengths = shape.with(1 - side, count);
        const data = buffers[(first / PANEL) % 2][side].subarray(0, lengths[0] * lengths[1]);
        const stride = [lengths[1], 1];
        await access(factor, 'get', side === 0 ? [rows, panel] : [panel, columns], data, stride);
        return { data, shape: lengths, stride, offset: 0 };
      }),
    );
  };
  for (let first = 0, next = inner > 0 ? fetchPanels(0) : undefined; next;) {
    const [left, right] = await next;
    next = (first += PANEL) < inner ? fetchPanels(first) : undefined;
    await kernel(c.local, left, right);
  }
}

/**
 * Collective. Sets `result` to the product of the matrices `left` and `right`, however the three
 * are distributed.
 *
 * @example
 * await using a = await createArray(world, Float64Array, [2, 2]);
 * await using product = await a.clone();
 * await multiply(product, a.fill(3), a);
 * console.log(await product.reduce('max'));
 * // prints: 18
 */
export async function multiply<A extends NumericArray>(
  result: DistributedArray<A>,
  left: DistributedArray<A>,
  right: DistributedArray<A>,
  options: MultiplyOptions<A> = {},
): Promise<void> {
  const c = coreOf('the result', result);
  const { group } = c;
  await inOrder(group, async () => {
    // The agreement is also the barrier after which the factors are complete.
    const [[a, b]] = await agree(group, 'multiply', () => {
      const factors = [
        coreOf('the left factor', left, group),
        coreOf('the right factor', right, group),
      ];
      checkOptions('multiply', options, ['add', 'kernel']);
      if (typeof (options.kernel ?? plainKernel) !== 'function')
        throw invalid('the kernel', 'a function', options.kernel);
      if (typeof (options.add ?? false) !== 'boolean')
        throw invalid('add', 'true or false', options.add);
      checkFactors(c, factors[0], factors[1]);
      return [
        factors,
        { arrays: [c, ...factors].map(({ id }) => id), 'option add': options.add === true },
      ];
    });
    if (options.add !== true) result.fill(zeroOf(c.type) as never);
    await allOrNone(
      group,
      'multiply',
      multiplyPart(c, a, b, (options.kernel ?? plainKernel) as Kernel<Cells>),
    );
  });
}
