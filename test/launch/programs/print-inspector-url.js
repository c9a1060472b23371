// Once stdin has ended, every rank prints its inspector's address, which is undefined if none is
// open.
import { run } from 'inuktitut';

await run(async (world) => {
  await world.barrier();
  if (world.rank === 0) {
    console.log('ready');
    await new Promise((resolve) => process.stdin.on('end', resolve).resume());
  }
  await world.barrier();
  await new Promise((resolve) => setTimeout(resolve, 500));
  console.log(process.getBuiltinModule('node:inspector').url());
});
