// Jobs that wait for more than 10 s. The argument names one of STUCK or of SLOW.
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex, run, service } from 'inuktitut';

const sleeps = service('sleeps', () => sleep(12_500));
const stuck = service('stuck', (mutex) => void mutex.lock().wait());

/** These waits never end. */
const STUCK = {
  async ring(world, port) {
    await port.recv({ from: (world.rank + 1) % world.size });
  },
  async 'ring-with-timer'(world, port) {
    setInterval(() => {}, 100);
    process.on('SIGTERM', () => process.exit());
    await STUCK.ring(world, port);
  },
  async pair(world, port) {
    if (world.rank > 0) port.recv({ from: 3 - world.rank }).wait();
    for (;;) await port.recv({ timeout: 200 }).catch(() => {});
  },
  async mutex(world) {
    if (world.rank > 0) return;
    const mutex = new Mutex();
    await mutex.lock();
    await world.spawn(0, stuck, mutex);
  },
  async 'no-sender'(_, port) {
    await port.recv();
  },
};

/** These waits are for a rank that is at other work. */
const SLOW = {
  async 'sleep-and-barrier'(world) {
    if (world.rank === 0) await sleep(12_500);
    await world.barrier();
  },
  async 'call-and-barrier'(world) {
    if (world.rank === 0) await world.call(1, sleeps);
    await world.barrier();
  },
  async call(world) {
    if (world.rank === 0) await world.call(1, sleeps);
  },
};

await run(async (world) => {
  const name = process.argv[2];
  if (name in SLOW) return SLOW[name](world);
  // Rank 0 listens to its stdin all the while, so the job is never ended as deadlocked.
  if (world.rank === 0) process.stdin.once('data', () => world.abort(9));
  await STUCK[name](world, world.port('p'));
});
