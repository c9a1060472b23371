// One sweep of Jacobi's method over a square cut into strips, with its halos and its test of convergence.
import { ok } from 'node:assert';
import type { Figure } from './figure.js';
import type { Bench } from './measure.js';

const N = 512;

/** Returns the largest change. */
function sweep(from: Float64Array, to: Float64Array, rows: number): number {
  let change = 0;
  for (let y = 1; y <= rows; y++) {
    for (let at = y * N + 1; at < (y + 1) * N - 1; at++) {
      to[at] = (from[at - N] + from[at + N] + from[at - 1] + from[at + 1]) / 4;
      const step = Math.abs(to[at] - from[at]);
      if (step > change) change = step;
    }
  }
  return change;
}

export function jacobi(bench: Bench): Promise<Figure[]> {
  const { world } = bench;
  const { rank, size } = world;
  const rows = Math.ceil(N / size);
  const halo = world.port<Float64Array>('halo');
  // The cells do not start at zero, near which the arithmetic would be on subnormal numbers.
  let cells = Float64Array.from({ length: (rows + 2) * N }, (_, at) => 1 + (at % 7));
  let spare = cells.slice();
  let change = Infinity;
  const row = (y: number): Float64Array => cells.subarray(y * N, (y + 1) * N);
  const sides = [
    { peer: rank - 1, own: 1, border: 0 },
    { peer: rank + 1, own: rows, border: rows + 1 },
  ].filter(({ peer }) => peer >= 0 && peer < size);

  async function batch(sweeps: number): Promise<void> {
    for (let i = 0; i < sweeps; i++) {
      for (const { peer, own } of sides) await halo.send(peer, row(own));
      for (const { peer, border } of sides) await halo.recv({ from: peer, into: row(border) });
      change = await world.allreduce(sweep(cells, spare, rows), 'max');
      [cells, spare] = [spare, cells];
    }
  }
  // No cell starts more than 6 from its neighbours, and sweeps only bring them closer.
  const verify = (): void => ok(change > 0 && change < 2);
  return bench.measure([{ test: 'jacobi', style: 'await', batch, verify }]);
}
