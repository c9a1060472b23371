// Loads every file in-NAME, and saves it as out-NAME.
import fs from 'node:fs';
import { run } from 'inuktitut';
import { loadArray, saveArray } from 'inuktitut/arrays';

await run(async (world) => {
  for (const name of fs
    .readdirSync('.')
    .filter((each) => each.startsWith('in-'))
    .toSorted()) {
    const a = await loadArray(world, name, {
      distribution: name.includes('F') ? 'block' : { cyclic: 2 },
    });
    await saveArray(a, name.replace('in-', 'out-'));
    await a.free();
  }
});
