// One sweep of Jacobi's method over a square cut into strips, with its halos and its test of convergence.
import { ok } from 'node:assert';
import { run } from '../../index.js';
import { measure } from './measure.js';

const N = 512;
const SWEEPS = 200;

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

await run((world) => {
  const { rank, size } = world;
  const rows = N / size;
  const halo = world.port<Float64Array>('halo');
  // Not zeros, near which the arithmetic would be on subnormal numbers.
  let cells = Float64Array.from({ length: (rows + 2) * N }, (_, at) => 1 + (at % 7));
  let spare = cells.slice();
  let change = Infinity;
  const row = (y: number): Float64Array => cells.subarray(y * N, (y + 1) * N);
  const sides = [
    { peer: rank - 1, own: 1, border: 0 },
    { peer: rank + 1, own: rows, border: rows + 1 },
  ].filter(({ peer }) => peer >= 0 && peer < size);

  async function batch(): Promise<void> {
    for (let i = 0; i < SWEEPS; i++) {
      for (const { peer, own } of sides) await halo.send(peer, row(own));
      for (const { peer, border } of sides) await halo.recv({ from: peer, into: row(border) });
      change = await world.allreduce(sweep(cells, spare, rows), 'max');
      [cells, spare] = [spare, cells];
    }
  }
  const verify = (): void => ok(change < 0.01);
  return measure(world, [{ test: 'jacobi', style: 'await', operations: SWEEPS, batch, verify }]);
});
