// Rank 0 throws in a nextTick after a message arrives. With an argument it handles the error.
import { run } from 'inuktitut';

if (process.argv[2]) process.on('uncaughtException', ({ message }) => console.log(message));

await run(async (world) => {
  if (world.rank) {
    setTimeout(() => world.port('p').send(0, 1), 200);
    return world.barrier();
  }
  await world.port('p').recv();
  process.nextTick(() => {
    throw new Error('late');
  });
  await world.barrier();
});
