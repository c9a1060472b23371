// Heat spreading over a square plate, cut into strips (1d) or blocks (2d):
//
//   inuk run -n 4 examples/jacobi.ts 2d
import { deepStrictEqual } from 'node:assert';
import { type Group, run } from 'inuktitut';
import { createArray, type DistributedArray, type LocalPart } from 'inuktitut/arrays';

const N = 96;

/** Returns the largest change. */
function sweep(
  { data, shape, stride, offset }: LocalPart<Float64Array>,
  next: Float64Array,
): number {
  let change = 0;
  for (let row = offset, y = 0; y < shape[0]; y++, row += stride[0]) {
    for (let at = row; at < row + shape[1]; at++) {
      next[at] = (data[at - stride[0]] + data[at + stride[0]] + data[at - 1] + data[at + 1]) / 4;
      change = Math.max(change, Math.abs(next[at] - data[at]));
    }
  }
  return change;
}

async function solve(group: Group, grid?: number[]): Promise<DistributedArray<Float64Array>> {
  // Halos beyond the plate's edges stay at zero, and so keep those edges cold.
  let plate = await createArray(group, Float64Array, [N, N], { halo: 1, grid });
  let next = await plate.fill((y, x) => (y < N / 2 ? x : 0)).clone();
  for (let change = Infinity; change > 0.1; [plate, next] = [next, plate]) {
    await plate.exchangeHalos();
    change = await group.allreduce(sweep(plate.local, next.local.data), 'max');
  }
  return plate;
}

await run(async (world) => {
  const plate = await solve(world, process.argv[2] === '1d' ? [0, 1] : undefined);
  await plate.sync();
  const alone = await world.split(world.rank);
  if (world.rank > 0) return;
  deepStrictEqual(await plate.get(), await (await solve(alone)).get());
  const [middle] = await plate.get([N / 2, N / 2]);
  console.log(`${plate.grid.join(' × ')} blocks; the middle is at ${middle.toFixed(4)}.`);
  console.log('The result and the sequential one are equal bit for bit.');
});
