// Every rank starts a child that ignores SIGTERM, and prints its process id. With the argument
// "die", rank 1 then kills itself.
import { spawn } from 'node:child_process';
import { run } from 'inuktitut';

await run(async (world) => {
  console.log(spawn('sh', ['-c', 'trap "" TERM; exec sleep 100'], { stdio: 'ignore' }).pid);
  await world.barrier();
  if (process.argv[2] === 'die' && world.rank) process.kill(process.pid, 'SIGKILL');
  await new Promise((resolve) => setTimeout(resolve, 100_000));
});
