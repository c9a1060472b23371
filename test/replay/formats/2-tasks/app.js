// The program of the recording beside it. Neither may change: later versions must replay it as it is.
import { run } from 'inuktitut';
import * as tasks from 'inuktitut/tasks';

const { accumulate, cyclic, execute, many, modify, read, shared, task, value, write } = tasks;

function spin(steps) {
  let x = 1;
  for (let i = 0; i < steps; i++) x = (x * 48271) % 2147483647;
  return x;
}

const tree = task('tree', [value(), accumulate((a, b) => a + b)], (depth, total) => {
  if (depth === 0) return total.add(1 / spin(400_000));
  tree.fork(depth - 1, total);
  tree.fork(depth - 1, total);
});
const fill = task('fill', [value(), write()], (n, tile) => tile.set(new Float64Array(9).fill(n)));
const add = task('add', [read(), modify()], (from, to) => {
  to.get()[0] += from.get()[0];
});
const show = task('show', [many(read())], (tiles) => console.log(tiles.map((t) => t.get()[0])));
const chain = task('chain', [], () => {
  const tiles = [0, 1, 2, 3].map(() => shared());
  tiles.forEach((tile, i) => fill.at(cyclic(i)).fork(i + 1, tile));
  for (let i = 1; i < 4; i++) add.fork(tiles[i - 1], tiles[i]);
  show.at(cyclic(2)).fork(tiles);
});
const fails = task('fails', [], () => {
  throw new RangeError('on purpose');
});

const roll = tasks.forEach('roll', (_, __, sides, random) => spin(5000) && sides * random.next());
const sum = tasks.reduce('sum', (x) => spin(5000) && x, (a, b) => a + b, 0);
const running = tasks.prefix('running', (a, b) => a + b);
const find = tasks.findFirst('find', (x) => spin(5000) && x > 3000);
const sort = tasks.sort('sort');

await run(async (world) => {
  console.log('rank', world.rank);
  if (world.rank > 0) return;
  const total = shared(0);
  console.log(JSON.stringify(await execute(world, tree, 7, total)), total.get());
  console.log(JSON.stringify(await execute(world, chain)));
  console.log(await execute(world, fails).catch(String));
  const numbers = new Float64Array(2000);
  for (const loop of [roll, sum, sort, running, find]) {
    const options = loop === roll ? { arg: 6, random: new tasks.Random(7) } : {};
    const { result, ...counts } = await loop(world, numbers, options);
    console.log(result?.length ?? result, numbers[1000], JSON.stringify(counts));
  }
});
