// In how many ways can 14 queens stand on a board of 14 × 14, with none attacking another? 365596.
//
//   inuk run -n 2 examples/queens.ts
//   inuk run --threads 2 examples/queens.ts plain tasks     the plain sequential code, and then with tasks
import { run } from 'inuktitut';
import { accumulate, execute, shared, task, value } from 'inuktitut/tasks';

const N = 14;
const FULL = (1 << N) - 1;
const FORKED_ROWS = 4;

/** The three masks are the squares of the next row that are attacked: straight down, and along each diagonal. */
function ways(down: number, left: number, right: number): number {
  let count = Number(down === FULL);
  for (let free = FULL & ~(down | left | right), bit; (bit = free & -free); free ^= bit)
    count += ways(down | bit, (left | bit) << 1, (right | bit) >> 1);
  return count;
}

const board = value<[row: number, down: number, left: number, right: number]>();
const place = task(
  'place',
  [board, accumulate((a: number, b) => a + b)],
  ([row, down, left, right], total) => {
    if (row === FORKED_ROWS) return total.add(ways(down, left, right));
    for (let free = FULL & ~(down | left | right), bit; (bit = free & -free); free ^= bit)
      place.fork([row + 1, down | bit, (left | bit) << 1, (right | bit) >> 1], total);
  },
);

await run(async (world) => {
  if (world.rank > 0) return;
  for (const way of process.argv.length > 2 ? process.argv.slice(2) : ['tasks']) {
    const start = performance.now();
    const total = shared(0);
    let steals = 0;
    if (way === 'plain') total.set(ways(0, 0, 0));
    else ({ steals } = await execute(world, place, [0, 0, 0, 0], total));
    console.log(`${total.get()} ways`);
    console.log(`${way}: ${Math.round(performance.now() - start)} ms, ${steals} steals`);
  }
});
