// Services that wait, for the jobs of deadlock.test.ts.
import { setTimeout as sleep } from 'node:timers/promises';
import { service } from 'inuktitut';

export const never = service('never', async (_, { world }) => world.port('p').recv());

/** A negative `ms` sleeps on an unreferenced timer. */
export const slow = service('slow', async (ms, { world }) => {
  await sleep(Math.abs(ms), 0, { ref: ms > 0 });
  return world.port('p').send(0, 1);
});

export const both = service('both', ({ first, second, met }) => {
  first.lock().wait();
  met[0].release();
  met[1].acquire().wait();
  second.lock().wait();
});
