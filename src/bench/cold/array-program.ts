// array-program.js NAME runs one program of `inuk bench arrays`, and prints its result as JSON.
import { createArray } from '../../arrays/index.js';
import { run, type World } from '../../index.js';

// bench/twins has the same sizes.
const [PLATE, SWEEPS, MATRIX] = [1024, 300, 2048];
const PAGE_CELLS = 512;
const PITCH = PLATE + 2;

/**
 * A cell's first value. It is not zero, near which the arithmetic would be on subnormal numbers.
 */
const startOf = (y: number, x: number): number => 1 + ((y + 3 * x) % 7);

/** Does one Jacobi sweep over a strip with a border of one cell. Returns the largest change. */
function sweep(from: Float64Array, to: Float64Array, rows: number): number {
  let change = 0;
  for (let row = PITCH + 1; row < (rows + 1) * PITCH; row += PITCH) {
    for (let at = row; at < row + PLATE; at++) {
      to[at] = (from[at - PITCH] + from[at + PITCH] + from[at - 1] + from[at + 1]) / 4;
      const step = Math.abs(to[at] - from[at]);
      if (step > change) change = step;
    }
  }
  return change;
}

async function jacobiOnArrays(world: World): Promise<number> {
  let plate = await createArray(world, Float64Array, [PLATE, PLATE], { halo: 1, grid: [0, 1] });
  let next = await plate.fill(startOf).clone();
  let change = 0;
  for (let done = 0; done < SWEEPS; done++, [plate, next] = [next, plate]) {
    await plate.exchangeHalos();
    change = await world.allreduce(
      sweep(plate.local.data, next.local.data, plate.local.shape[0]),
      'max',
    );
  }
  return Math.round(1e9 * change);
}

/** On one rank this is the sequential program. */
async function jacobiByHand(world: World): Promise<number> {
  const { rank, size } = world;
  const [rows, port] = [PLATE / size, world.port<Float64Array>('halo')];
  // The two plates lie a whole number of pages apart, as two distributed arrays do, so that both
  // programs meet the same cache conflicts.
  const length = Math.ceil(((rows + 2) * PITCH) / PAGE_CELLS) * PAGE_CELLS;
  const memory = new Float64Array(2 * length);
  let [plate, next] = [memory.subarray(0, length), memory.subarray(length)];
  for (let y = 0; y < rows; y++)
    for (let x = 0; x < PLATE; x++) plate[(y + 1) * PITCH + x + 1] = startOf(rank * rows + y, x);
  const row = (y: number): Float64Array => plate.subarray(y * PITCH, (y + 1) * PITCH);
  const [edge, border] = rank === 0 ? [rows, rows + 1] : [1, 0];
  let change = 0;
  for (let done = 0; done < SWEEPS; done++, [plate, next] = [next, plate]) {
    if (size > 1) {
      await port.send(1 - rank, row(edge));
      await port.recv({ from: 1 - rank, into: row(border) });
    }
    change = sweep(plate, next, rows);
    if (size > 1) change = await world.allreduce(change, 'max');
  }
  return Math.round(1e9 * change);
}

/** Gives the last element of the first row. */
async function transpose(world: World, times: number): Promise<number> {
  let matrix = (await createArray(world, Float64Array, [MATRIX, MATRIX])).fill(
    (y, x) => y * MATRIX + x,
  );
  let other = await createArray(world, Float64Array, [MATRIX, MATRIX]);
  for (let done = 0; done < times; done++, [matrix, other] = [other, matrix])
    await other.copyFrom(matrix, [1, 0]);
  await matrix.sync();
  return matrix.local.data[MATRIX - 1];
}

const PROGRAMS: Record<string, (world: World) => Promise<number>> = {
  jacobi: jacobiOnArrays,
  'jacobi-by-hand': jacobiByHand,
  transpose: (world) => transpose(world, 1),
  transposes: (world) => transpose(world, 21),
};

await run(async (world) => {
  await world.barrier();
  const start = performance.now();
  const answer = await PROGRAMS[process.argv[2]](world);
  if (world.rank === 0) console.log(JSON.stringify({ answer, ms: performance.now() - start }));
});
