// Rank 0 prints when it gets a signal, after the event beforeExit, and at exit.
import { once } from 'node:events';
import { run } from 'inuktitut';
import { chatter, endChatter, heard } from './chatter.js';

await run(async (world) => {
  const { rank } = world;
  if (rank === 1) return chatter(world);
  process.once('beforeExit', () => setTimeout(() => console.log('late', Math.random())));
  process.on('exit', () => console.log('exit', Math.random()));
  const signalled = once(process, 'SIGUSR2');
  process.kill(process.pid, 'SIGUSR2');
  console.log(await signalled, heard);
  endChatter();
});
