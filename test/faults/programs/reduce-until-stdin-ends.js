// Rank 1 prints its process id, and the ranks then reduce together until stdin ends.
import { run } from 'inuktitut';

await run(async (world) => {
  let goesOn = true;
  if (world.rank === 0) process.stdin.on('end', () => (goesOn = false)).resume();
  await world.barrier();
  if (world.rank === 1) console.log(process.pid);
  while (await world.allreduce(goesOn, 'and')) await new Promise((go) => setTimeout(go, 5));
});
