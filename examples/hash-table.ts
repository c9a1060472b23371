// A table of counts, spread over the ranks and changed with atomics alone: no rank runs any code on
// behalf of another. inuk run -n 4 examples/hash-table.ts
import { strictEqual } from 'node:assert';
import { run } from 'inuktitut';

const SLOTS_PER_RANK = 1024;
const KEYS = 500;
const EMPTY = 0;

await run(async (world) => {
  // A slot is a key and its count.
  const table = await world.window(Int32Array, 2 * SLOTS_PER_RANK);
  const slots = SLOTS_PER_RANK * world.size;

  /** Finds the slot of a key by linear probing, and claims one if it has none. */
  async function slotOf(key: number): Promise<[rank: number, offset: number]> {
    for (let probe = 0; probe < slots; probe++) {
      const slot = ((Math.imul(key, 0x9e3779b1) >>> 8) + probe) % slots;
      const [rank, offset] = [Math.floor(slot / SLOTS_PER_RANK), 2 * (slot % SLOTS_PER_RANK)];
      const found = await table.compareExchange(rank, offset, EMPTY, key);
      if (found === EMPTY || found === key) return [rank, offset];
    }
    throw new Error('the table is full');
  }

  // Every rank counts every key once, all at the same time.
  await Promise.all(
    Array.from({ length: KEYS }, async (_, i) => {
      const [rank, offset] = await slotOf(i + 1);
      await table.fetchAdd(rank, offset + 1, 1);
    }),
  );
  await table.fence();

  const counts = table.local.filter((value, at) => at % 2 === 1 && value > 0);
  for (const count of counts) strictEqual(count, world.size);
  const distinct = await world.reduce(counts.length, 'sum');
  if (world.rank === 0) console.log(`${distinct} distinct keys, each counted ${world.size} times`);
  await table.free();
});
