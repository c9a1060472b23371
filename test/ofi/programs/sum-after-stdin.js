// Rank 0 prints its process id, and once stdin has ended, the sum of 300 reductions.
import { run } from 'inuktitut';

await run(async (world) => {
  await world.barrier();
  if (world.rank === 0) {
    console.log(process.pid);
    await new Promise((go) => process.stdin.on('end', go).resume());
  }
  let sum = 0;
  for (let i = 0; i < 300; i++) sum += await world.allreduce(i, 'sum');
  if (world.rank === 0) console.log(sum);
});
