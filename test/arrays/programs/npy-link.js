// Saves through a symbolic link to a private file, whose name is as long as a name can be.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { run } from 'inuktitut';
import { createArray, loadArray, saveArray } from 'inuktitut/arrays';

await run(async (world) => {
  const [a, name] = [await createArray(world, Int8Array, [9]), 'n'.repeat(255)];
  if (world.rank === 0) {
    fs.writeFileSync(name, '', { mode: 0o600 });
    fs.symlinkSync(name, 'link');
  }
  await saveArray(a, 'link');
  assert.deepEqual(
    [fs.readlinkSync('link'), fs.statSync(name).mode & 0o777, (await loadArray(world, name)).shape],
    [name, 0o600, [9]],
  );
});
