// traffic.js KIND COUNT makes that much traffic, for the size of its recording. Each rank gives its
// memory, in bytes, after a tenth of it and at the end.
import { equal } from 'node:assert';
import { external, Mutex, run, service, type World } from '../index.js';

const [kind, total] = [process.argv[2], Number(process.argv[3])];

async function lockOften({ mutex, count }: { mutex: Mutex; count: number }): Promise<number> {
  let inside = 0;
  for (let i = 0; i < count; i++) {
    const guard = await mutex.lock();
    inside++;
    guard.release();
  }
  return inside;
}
const locker = service('locker', lockOften);

const KINDS: Record<string, (world: World, count: number) => Promise<void>> = {
  async pingpong({ port, rank }, count) {
    const table = port<number>('table');
    for (let i = 0; i < count / 2; i++) {
      if (rank === 0) await table.send(1, i);
      equal((await table.recv()).value, i);
      if (rank === 1) await table.send(0, i);
    }
  },
  /** Every rank keeps a few calls under way, each to a rank picked at random. */
  async racing(world, count) {
    const chains = 4;
    const chain = async (): Promise<void> => {
      for (let i = 0; i < count / 2 / chains / world.size; i++)
        equal(await world.call(Math.floor(Math.random() * world.size), echo, i), i);
    };
    await Promise.all(Array.from({ length: chains }, chain));
  },
  /**
   * Takes a lock: half of the times on the thread that made it, and half on another that it is
   * passed to.
   */
  async lock(world, count) {
    const job = { mutex: new Mutex(), count: count / 2 };
    equal((await lockOften(job)) + (await world.spawn(0, locker, job)), count);
  },
};
const echo = service('echo', (value: number) => value);

await run(async (world) => {
  const sizes: number[] = [];
  for (const share of [0.1, 0.9]) {
    await KINDS[kind](world, share * total);
    sizes.push(await external(() => process.memoryUsage.rss()));
  }
  return sizes;
});
