// Saves in.npy as out.npy and prints its sum. With an argument it makes in.npy instead.
import { run } from 'inuktitut';
import { createArray, loadArray, saveArray } from 'inuktitut/arrays';

await run(async (world) => {
  if (process.argv[2])
    return saveArray((await createArray(world, Int8Array, [9])).fill(2), 'in.npy');
  const a = await loadArray(world, 'in.npy');
  await saveArray(a, 'out.npy');
  console.log(await a.reduce('sum'));
});
