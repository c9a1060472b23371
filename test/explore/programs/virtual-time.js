// Sleeps and waits for 40 minutes in all, and checks that both clocks say so.
import assert from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { run } from 'inuktitut';

await run(async (world) => {
  const [date, start] = [Date.now(), performance.now()];
  const order = [];
  await Promise.all([3, 1, 2].map((n) => sleep(n * 600_000).then(() => order.push(n))));
  await world
    .port('p')
    .recv({ timeout: 600_000 })
    .catch(() => {});
  assert.deepEqual(order, [1, 2, 3]);
  assert(Math.min(Date.now() - date, performance.now() - start) > 2_399_000);
  await world.barrier();
});
