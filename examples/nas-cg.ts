// CG of the NAS Parallel Benchmarks: an eigenvalue of a random sparse matrix, by inverse iteration with
// conjugate gradients. Each rank has some rows, and a schedule fetches the columns that they use.
//
//   inuk run -n 3 examples/nas-cg.ts S
import { run } from 'inuktitut';
import { createArray } from 'inuktitut/arrays';
import { chosenClass, nasRandom } from './nas-random.js';

const { size, nonzeros, shift } = chosenClass({
  S: { size: 1400, nonzeros: 7, shift: 10 },
  W: { size: 7000, nonzeros: 8, shift: 12 },
  A: { size: 14_000, nonzeros: 11, shift: 20 },
});
const [ITERATIONS, CG_STEPS, CONDITION] = [15, 25, 0.1];

/** The matrix is a sum of outer products of sparse vectors, with falling weights. Gives `count` of its rows. */
function makeRows(first: number, count: number): Map<number, number>[] {
  const rows = Array.from({ length: count }, () => new Map<number, number>());
  const add = (row: number, column: number, value: number): unknown =>
    rows[row - first]?.set(column, (rows[row - first].get(column) ?? 0) + value);
  const random = nasRandom(1);
  const range = 2 ** Math.ceil(Math.log2(size));
  for (let i = 0, weight = 1; i < size; i++, weight *= CONDITION ** (1 / size)) {
    const vector = new Map<number, number>();
    while (vector.size < nonzeros) {
      const [value, index] = [random(), Math.floor(range * random())];
      if (index < size && !vector.has(index)) vector.set(index, value);
    }
    vector.set(i, 0.5);
    for (const [row, left] of vector)
      if (row >= first && row < first + count)
        for (const [column, right] of vector) add(row, column, weight * left * right);
    add(i, i, CONDITION - shift);
  }
  return rows;
}

/** Sets `target` to `left + factor * right`. */
function combine(
  target: Float64Array,
  left: Float64Array,
  factor: number,
  right: Float64Array,
): void {
  for (let i = 0; i < target.length; i++) target[i] = left[i] + factor * right[i];
}

await run(async (world) => {
  const x = (await createArray(world, Float64Array, [size])).fill(1);
  const [z, r, p, q] = await Promise.all([x.clone(), x.clone(), x.clone(), x.clone()]);
  const [xs, zs, rs, ps, qs] = [x, z, r, p, q].map(({ local }) => local.data);

  const rows = xs.length > 0 ? makeRows(x.toGlobal(0)[0], xs.length) : [];
  const used = new Map<number, number>();
  const slotOf = (column: number): number =>
    used.get(column) ?? used.set(column, used.size).size - 1;
  const slots = Uint32Array.from(rows.flatMap((row) => [...row.keys()].map(slotOf)));
  const values = Float64Array.from(rows.flatMap((row) => [...row.values()]));
  const schedule = await p.schedule([...used.keys()]);
  const fetched = new Float64Array(schedule.length);

  function multiplyFetched(): void {
    for (let row = 0, at = 0; row < rows.length; row++) {
      let sum = 0;
      for (const end = at + rows[row].size; at < end; at++) sum += values[at] * fetched[slots[at]];
      qs[row] = sum;
    }
  }

  let zeta = 0;
  for (let iteration = 0; iteration < ITERATIONS; iteration++) {
    z.fill(0);
    rs.set(xs);
    ps.set(xs);
    for (let step = 0, square = await r.dot(r); step < CG_STEPS; step++) {
      await schedule.gather(p, fetched);
      multiplyFetched();
      const alpha = square / (await p.dot(q));
      combine(zs, zs, alpha, ps);
      combine(rs, rs, -alpha, qs);
      const next = await r.dot(r);
      combine(ps, rs, next / square, ps);
      square = next;
    }
    zeta = shift + 1 / (await x.dot(z));
    const norm = Math.sqrt(await z.dot(z));
    xs.set(zs.map((value) => value / norm));
  }
  if (world.rank === 0) console.log(`zeta = ${zeta.toFixed(13)}`);
});
