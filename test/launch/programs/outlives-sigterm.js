// Rank 0 fails. The others compute for a minute, and only SIGKILL ends them earlier.
import { run } from 'inuktitut';

process.on('SIGTERM', () => {});

await run(async (world) => {
  await world.barrier();
  if (world.rank === 0) {
    await world.port('ready').recv({ from: 1 });
    await world.port('ready').recv({ from: 2 });
    throw new Error('rank 0 gives up');
  }
  void world.port('ready').send(0, true);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
  console.log(`rank ${world.rank} was left running`);
});
