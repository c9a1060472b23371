// Draws half of a progress bar, and the rest once the file seen exists. The argument says where it
// runs: "main" or "thread".
import { existsSync } from 'node:fs';
import { run, service } from 'inuktitut';

const bar = service('bar', async () => {
  process.stdout.write('\r1/2');
  for (let left = 2000; left > 0 && !existsSync('seen'); left--)
    await new Promise((resolve) => setTimeout(resolve, 20));
  process.stdout.write('\r2/2 ' + existsSync('seen') + '\n');
});

await run(async (world) => {
  if (world.rank === 0) await (process.argv[2] === 'thread' ? world.spawn(0, bar) : bar.handler());
});
