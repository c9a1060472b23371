// MG of the NAS Parallel Benchmarks: four V-cycles of multigrid for Poisson's equation on a periodic cube.
//
//   inuk run -n 4 examples/nas-mg.ts S
import { run, type World } from 'inuktitut';
import { createArray, type DistributedArray } from 'inuktitut/arrays';
import { chosenClass, nasRandom } from './nas-random.js';

type Cube = DistributedArray<Float64Array>;

const N = chosenClass({ S: 32, W: 128, A: 256 });
const [CYCLES, CHARGES] = [4, 10];

// A stencil has the weights of a point, and of its neighbours across a face, an edge and a corner.
const MINUS_LAPLACIAN = [8 / 3, 0, -1 / 6, -1 / 12];
const SMOOTHER = [-3 / 8, 1 / 32, -1 / 64, 0];
const RESTRICTION = [1 / 2, 1 / 4, 1 / 8, 1 / 16];

/** A coarse point lies on the fine one with twice its index plus one, and has the same owner. */
interface Level {
  /** Where each rank's planes start, and where the last one's end. */
  readonly bounds: readonly number[];
  readonly u: Cube;
  readonly r: Cube;
}

const [row, sides, diagonals] = [0, 1, 2].map(() => new Float64Array(N + 2));

/** Applies a stencil along the row of `length` points that starts at `start`, and leaves the results in `row`. */
function applyToRow(
  { data, stride }: Cube['local'],
  start: number,
  length: number,
  weights: number[],
): void {
  const [plane, line] = stride;
  for (let i = 0, at = start - 1; i < length + 2; i++, at++) {
    sides[i] = data[at - plane] + data[at + plane] + data[at - line] + data[at + line];
    diagonals[i] =
      data[at - plane - line] +
      data[at - plane + line] +
      data[at + plane - line] +
      data[at + plane + line];
  }
  const [point, face, edge, corner] = weights;
  for (let i = 0, at = start; i < length; i++, at++)
    row[i] =
      point * data[at] +
      face * (data[at - 1] + data[at + 1] + sides[i + 1]) +
      edge * (sides[i] + sides[i + 2] + diagonals[i + 1]) +
      corner * (diagonals[i] + diagonals[i + 2]);
}

const rowOf = ({ local }: Cube, z: number, y: number): number =>
  local.offset + z * local.stride[0] + y * local.stride[1];

function forEachRow(cube: Cube, visit: (z: number, y: number, start: number) => void): void {
  const [planes, rows] = cube.local.shape;
  for (let z = 0; z < planes; z++) for (let y = 0; y < rows; y++) visit(z, y, rowOf(cube, z, y));
}

/** Sets `target` to `base` plus a stencil of `source`. */
async function addStencil(
  target: Cube,
  base: Cube,
  weights: number[],
  source: Cube,
): Promise<void> {
  const [to, from, length] = [target.local.data, base.local.data, target.shape[2]];
  await source.exchangeHalos();
  forEachRow(target, (_z, _y, start) => {
    applyToRow(source.local, start, length, weights);
    for (let x = 0; x < length; x++) to[start + x] = from[start + x] + row[x];
  });
}

async function restrict(fine: Level, coarse: Level, rank: number): Promise<void> {
  const [{ data }, length] = [coarse.r.local, coarse.r.shape[2]];
  await fine.r.exchangeHalos();
  forEachRow(coarse.r, (z, y, start) => {
    const plane = 2 * (coarse.bounds[rank] + z) + 1 - fine.bounds[rank];
    applyToRow(fine.r.local, rowOf(fine.r, plane, 2 * y + 1), 2 * length, RESTRICTION);
    for (let x = 0; x < length; x++) data[start + x] = row[2 * x + 1];
  });
}

/** Adds the coarse correction. Along each dimension a fine point takes the mean of the two nearest, which may be one. */
async function interpolate(coarse: Level, fine: Level, rank: number): Promise<void> {
  const [from, to, length] = [coarse.u.local.data, fine.u.local.data, coarse.u.shape[2]];
  const nearest = (index: number): number[] => [(index - 1) >> 1, index >> 1];
  await coarse.u.exchangeHalos();
  forEachRow(fine.u, (z, y, start) => {
    const planes = nearest(fine.bounds[rank] + z).map((plane) => plane - coarse.bounds[rank]);
    const [a, b, c, d] = planes.flatMap((plane) =>
      nearest(y).map((line) => rowOf(coarse.u, plane, line)),
    );
    for (let x = -1; x < length; x++)
      row[x + 1] = (from[a + x] + from[b + x] + from[c + x] + from[d + x]) / 4;
    for (let x = 0; x < length; x++) {
      to[start + 2 * x] += (row[x] + row[x + 1]) / 2;
      to[start + 2 * x + 1] += row[x + 1];
    }
  });
}

/** The cube is filled with random numbers. The ten largest become charges of 1, and the ten smallest of -1. */
async function placeCharges(world: World, v: Cube, firstPlane: number): Promise<void> {
  type Draw = readonly [value: number, index: number];
  const best = (draws: Draw[]): Draw[] => draws.toSorted((a, b) => b[0] - a[0]).slice(0, CHARGES);
  const [first, end] = [firstPlane * N * N, (firstPlane + v.local.shape[0]) * N * N];
  for (const sign of [1, -1]) {
    const random = nasRandom(first);
    let own: Draw[] = [];
    for (let index = first; index < end; index++) {
      const value = sign * random();
      if (own.length < CHARGES || value > own[CHARGES - 1][0]) own = best([...own, [value, index]]);
    }
    const all = await world.allreduce(own, (left, right) => best([...left, ...right]));
    for (const [, index] of world.rank === 0 ? all : [])
      await v.put(
        [Math.floor(index / N / N), Math.floor(index / N) % N, index % N],
        Float64Array.of(sign),
      );
  }
  await v.sync();
}

await run(async (world) => {
  const { rank, size } = world;
  const levels: Level[] = [];
  let bounds = Array.from({ length: size + 1 }, (_, each) => Math.floor((each * N) / size));
  for (let n = N; n >= 2; n /= 2, bounds = bounds.map((bound) => bound >> 1)) {
    const sizes = world.members.map((each) => bounds[each + 1] - bounds[each]);
    const u = await createArray(world, Float64Array, [n, n, n], {
      distribution: [{ sizes }, 'none', 'none'],
      halo: 1,
      periodic: true,
      corners: true,
    });
    levels.push({ bounds, u, r: await u.clone() });
  }
  const [top] = levels;
  const v = await top.u.clone();
  await placeCharges(world, v, top.bounds[rank]);

  /** Improves `u` from the residual `r` of that level, whose right side is `right`. */
  async function cycle(depth: number, right: Cube): Promise<void> {
    const [level, coarse] = levels.slice(depth);
    if (coarse) {
      await restrict(level, coarse, rank);
      coarse.u.fill(0);
      await cycle(depth + 1, coarse.r);
      await interpolate(coarse, level, rank);
      await addStencil(level.r, right, MINUS_LAPLACIAN, level.u);
    }
    await addStencil(level.u, level.u, SMOOTHER, level.r);
  }

  await top.r.copyFrom(v);
  for (let done = 0; done < CYCLES; done++) {
    await cycle(0, v);
    await addStencil(top.r, v, MINUS_LAPLACIAN, top.u);
  }
  const norm = Math.sqrt((await top.r.dot(top.r)) / N ** 3);
  if (rank === 0) console.log(`norm = ${norm.toExponential(12)}`);
});
