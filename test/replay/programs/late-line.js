// Rank 1 prints 1.5 s after its last event and then spins. Rank 0 throws a second later.
import { setTimeout as sleep } from 'node:timers/promises';
import { run } from 'inuktitut';

await run(async (world) => {
  const { rank } = world;
  await world.barrier();
  if (rank === 0) throw await sleep(2500, new Error('too slow'));
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1500);
  console.log('progress');
  for (;;);
});
