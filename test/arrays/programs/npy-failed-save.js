// Saves a.npy. Arguments: the value of its elements, and the fault of rank 1, "kill" or "full".
import fs from 'node:fs';
import { run } from 'inuktitut';
import { createArray, saveArray } from 'inuktitut/arrays';

await run(async (world) => {
  const a = (await createArray(world, Int32Array, [1000])).fill(Number(process.argv[2]));
  const { writeSync } = fs;
  const full = () => {
    throw new Error('ENOSPC: no space left');
  };
  const fault = { kill: () => process.kill(process.pid, 'SIGKILL'), full }[process.argv[3]];
  if (fault && world.rank === 1)
    fs.writeSync = (file, ...rest) => (file > 4 ? fault() : writeSync(file, ...rest));
  await saveArray(a, 'a.npy').catch(({ code, message }) =>
    console.log(code, /ENOSPC/.test(message)),
  );
});
