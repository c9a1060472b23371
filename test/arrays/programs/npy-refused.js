// The argument is JSON that gives, for each file, the cause for which it must fail to load.
import assert from 'node:assert/strict';
import { run } from 'inuktitut';
import { loadArray } from 'inuktitut/arrays';

await run(async (world) => {
  for (const [name, cause] of Object.entries(JSON.parse(process.argv[2]))) {
    const { code, message } = await loadArray(world, name, { type: Int32Array }).catch(
      (error) => error,
    );
    assert.ok(
      code === 'ERR_ARRAY_FILE' && message.includes(name) && message.includes(cause),
      message,
    );
  }
});
