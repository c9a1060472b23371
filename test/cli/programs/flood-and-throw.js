// Rank 1 starts a child and throws, while rank 0 prints far more than a pipe holds.
import { spawn } from 'node:child_process';
import { run } from 'inuktitut';

await run(async (world) => {
  const child = world.rank === 1 && spawn('sleep', ['300'], { stdio: 'ignore' });
  console.error(world.rank, child ? child.pid : process.pid);
  await world.barrier();
  if (world.rank === 1) throw await new Promise((resolve) => setTimeout(resolve, 500, 'boom'));
  for (let i = 0; i < 1e5; i++) console.log('x'.repeat(10_000));
});
