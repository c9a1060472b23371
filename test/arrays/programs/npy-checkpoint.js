// With the argument "save" this program saves an array as a.npy. Otherwise it loads and checks it.
import assert from 'node:assert/strict';
import { run } from 'inuktitut';
import { createArray, loadArray, saveArray } from 'inuktitut/arrays';

await run(async (world) => {
  const start = (i, j, k) => 100 * i + j + k / 4;
  if (process.argv[2] === 'save') {
    const a = await createArray(world, Float64Array, [7, 11, 3], {
      distribution: ['cyclic', 'block', 'none'],
      halo: [0, 1, 0],
    });
    await saveArray(a.fill(start), 'a.npy');
  } else {
    const a = await loadArray(world, 'a.npy', { type: Float64Array });
    assert.deepEqual(a.local.data, (await a.clone()).fill(start).local.data);
  }
});
