// Sorts keys that are spread over the ranks: inuk run -n 4 examples/sample-sort.ts
import { ok, strictEqual } from 'node:assert';
import { run } from 'inuktitut';

const KEYS_PER_RANK = 100_000;

function joined(arrays: Uint32Array[]): Uint32Array {
  return Uint32Array.from(arrays.flatMap((array) => [...array]));
}

/** `count` keys at even distances. */
function sample(sorted: Uint32Array, count: number): Uint32Array {
  return Uint32Array.from(
    { length: count },
    (_, i) => sorted[Math.floor((sorted.length * i) / count)],
  );
}

await run(async (world) => {
  const keys = Uint32Array.from({ length: KEYS_PER_RANK }, () => Math.random() * 2 ** 32).sort();

  // Everybody finds the same splitters: rank r gets the keys from the rth one up to the next.
  const splitters = sample(
    joined(await world.allgather(sample(keys, 16 * world.size))).sort(),
    world.size,
  );
  const starts = [...splitters].map((splitter, rank) =>
    rank === 0 ? 0 : keys.findLastIndex((key) => key < splitter) + 1,
  );
  const parts = starts.map((start, rank) => keys.subarray(start, starts[rank + 1]));
  const mine = joined(await world.alltoall(parts)).sort();

  const checksum = (array: Uint32Array): number => array.reduce((sum, key) => sum + key, 0);
  strictEqual(await world.allreduce(checksum(mine) - checksum(keys), 'sum'), 0);
  const ranges = await world.gather({ count: mine.length, first: mine[0], last: mine.at(-1)! });
  if (!ranges) return;
  ok(ranges.every(({ first }, rank) => rank === 0 || ranges[rank - 1].last <= first));
  const counts = ranges.map(({ count }) => count);
  console.log(
    `${counts.reduce((sum, count) => sum + count)} keys, sorted; by rank: ${counts.join(', ')}`,
  );
});
