// Cholesky's A = L·Lᵀ, in tiles. The loops are the sequential ones, and the accesses give the dependencies.
//
//   inuk run -n 2 examples/cholesky.ts
//   inuk run --threads 2 examples/cholesky.ts plain tasks     the plain sequential code, and then with tasks
import { ok } from 'node:assert';
import { run } from 'inuktitut';
import { execute, many, modify, pass, read, shared, task } from 'inuktitut/tasks';

const [TILES, SIDE] = [16, 192];
const N = TILES * SIDE;

type Tile = Float64Array;
type Given = Readonly<Tile>;

/** Symmetric, and with so heavy a diagonal that it is positive definite. */
const element = (i: number, j: number): number => (i === j ? 20 : 1 / (1 + Math.abs(i - j)));
/** Only the lower triangle is kept. */
const place = (row: number, column: number): number => (row * (row + 1)) / 2 + column;

/** The dot product of the first `count` elements of row i of a, and of row j of b. */
function dot(a: Given, i: number, b: Given, j: number, count: number): number {
  let sum = 0;
  for (let k = 0; k < count; k++) sum += a[i * SIDE + k] * b[j * SIDE + k];
  return sum;
}

function factor(a: Tile): void {
  for (let i = 0; i < SIDE; i++) {
    for (let j = 0; j <= i; j++) {
      const rest = a[i * SIDE + j] - dot(a, i, a, j, j);
      a[i * SIDE + j] = i === j ? Math.sqrt(rest) : rest / a[j * SIDE + j];
    }
  }
}

function solve(l: Given, a: Tile): void {
  for (let i = 0; i < SIDE; i++)
    for (let j = 0; j < SIDE; j++)
      a[i * SIDE + j] = (a[i * SIDE + j] - dot(a, i, l, j, j)) / l[j * SIDE + j];
}

function update(left: Given, right: Given, a: Tile): void {
  for (let i = 0; i < SIDE; i++)
    for (let j = 0; j < SIDE; j++) a[i * SIDE + j] -= dot(left, i, right, j, SIDE);
}

/** The decomposition, whose loops serve both for tiles and for shared objects. */
function decompose<T>(
  tiles: readonly T[],
  steps: { factor(a: T): void; solve(l: T, a: T): void; update(left: T, right: T, a: T): void },
): void {
  for (let k = 0; k < TILES; k++) {
    steps.factor(tiles[place(k, k)]);
    for (let i = k + 1; i < TILES; i++) steps.solve(tiles[place(k, k)], tiles[place(i, k)]);
    for (let j = k + 1; j < TILES; j++)
      for (let i = j; i < TILES; i++)
        steps.update(tiles[place(i, k)], tiles[place(j, k)], tiles[place(i, j)]);
  }
}

const [reads, modifies] = [read<Tile>(), modify<Tile>()];
const factoring = task('factor', [modifies], (a) => factor(a.get()));
const solving = task('solve', [reads, modifies], (l, a) => solve(l.get(), a.get()));
const updating = task('update', [reads, reads, modifies], (left, right, a) =>
  update(left.get(), right.get(), a.get()),
);
const cholesky = task('cholesky', [many(pass(modifies))], (tiles) =>
  decompose(tiles, {
    factor: (a) => factoring.fork(a),
    solve: (l, a) => solving.fork(l, a),
    update: (left, right, a) => updating.fork(left, right, a),
  }),
);

function matrix(): Tile[] {
  const tile = (row: number, column: number): Tile =>
    new Float64Array(SIDE * SIDE).map((_, at) =>
      element(row * SIDE + Math.floor(at / SIDE), column * SIDE + (at % SIDE)),
    );
  return Array.from({ length: TILES }, (_, row) =>
    Array.from({ length: row + 1 }, (_, column) => tile(row, column)),
  ).flat();
}

/** The largest element of A·x − L·(Lᵀ·x), for one x. */
function residual(tiles: readonly Tile[]): number {
  const l = (i: number, j: number): number =>
    tiles[place(Math.floor(i / SIDE), Math.floor(j / SIDE))][(i % SIDE) * SIDE + (j % SIDE)];
  const x = Float64Array.from({ length: N }, (_, i) => Math.sin(i));
  const [y, rest] = [new Float64Array(N), new Float64Array(N)];
  for (let i = 0; i < N; i++) for (let j = 0; j <= i; j++) y[j] += l(i, j) * x[i];
  for (let i = 0; i < N; i++)
    for (let j = 0; j < N; j++) rest[i] += element(i, j) * x[j] - (j <= i ? l(i, j) * y[j] : 0);
  return Math.max(...rest.map(Math.abs));
}

await run(async (world) => {
  if (world.rank > 0) return;
  for (const way of process.argv.length > 2 ? process.argv.slice(2) : ['tasks']) {
    const tiles = matrix().map((tile) => shared(tile));
    const values = (): Tile[] => tiles.map((tile) => tile.get());
    const start = performance.now();
    let steals = 0;
    if (way === 'plain') decompose(values(), { factor, solve, update });
    else ({ steals } = await execute(world, cholesky, tiles));
    const time = Math.round(performance.now() - start);
    const error = residual(values());
    ok(error < 1e-10);
    console.log(`${N} × ${N}, with a residual of ${error.toExponential(1)}`);
    console.log(`${way}: ${time} ms, ${steals} steals`);
  }
});
