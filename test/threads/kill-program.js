// Kills threads at random moments while they use every part of the addon.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { Condition, Mutex, run, RwLock, Semaphore, service } from 'inuktitut';
import { pattern, sleep } from '../support/cases.js';

const LARGE = pattern(300_000);

const echo = service('echo', (value) => value);
const check = service('check', (value) => assert.deepEqual(value, LARGE));

const OPERATIONS = [
  ({ world }) => world.call(1, echo, 1).wait(),
  ({ world }) => assert.deepEqual(world.call(1, echo, LARGE, { borrow: true }).wait(), LARGE),
  ({ world }) => world.post(1, check, LARGE, { borrow: true }).wait(),
  ({ world }) => world.spawn(0, echo, [new SharedArrayBuffer(8), new Mutex()]).wait(),
  ({ world }) => world.port('p').recv().cancel(),
  ({ mutex }) => mutex.lock().wait().release(),
  ({ lock }) => lock.read().wait().release(),
  ({ permits }) => (permits.release(), permits.acquire().wait()),
  ({ mutex, condition }) => (mutex.lock().wait(), condition.next(mutex).wait()),
];

const victim = service('victim', ({ started, cycle, ...locks }, { world }) => {
  started.release();
  const operate = OPERATIONS[cycle % OPERATIONS.length];
  for (const end = Date.now() + 60_000; Date.now() < end;) operate({ world, ...locks });
});

async function killOne(world, cycle) {
  const locks = {
    mutex: new Mutex(),
    lock: new RwLock(),
    permits: new Semaphore(0),
    condition: new Condition(),
  };
  const started = new Semaphore(0);
  const controller = new AbortController();
  const options = { signal: controller.signal, kill: true, dedicated: true };
  const join = assert.rejects(world.spawn(0, victim, { started, cycle, ...locks }, options), {
    code: 'ERR_ABORTED',
  });
  await started.acquire();
  await sleep(cycle % 5);
  controller.abort();
  await join;
  // Either is free or broken, and neither hangs.
  for (const acquire of [() => locks.mutex.lock(), () => locks.lock.write()]) {
    await acquire().then(
      (guard) => guard.release(),
      ({ code }) => assert.equal(code, 'ERR_LOCK_ABANDONED'),
    );
  }
}

await run(async (world) => {
  if (world.rank > 0) return;
  let cycle = 0;
  await Promise.all(
    [0, 1].map(async () => {
      while (cycle < Number(process.argv[2])) await killOne(world, cycle++);
    }),
  );
  assert.deepEqual(await world.spawn(0, echo, LARGE), LARGE);
  return {
    descriptors: readdirSync('/proc/self/fd').length,
    threads: readdirSync('/proc/self/task').length,
  };
});
