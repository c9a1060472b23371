import assert from 'node:assert/strict';
import { AtomicCounter, Condition, CountDown, Mutex, RwLock, service } from 'inuktitut';
import { cases, MiB, sleep } from '../../support/cases.js';

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));
const holds = service('holds', ({ lock, way = 'lock', held, go, keep }) => {
  const guard = lock[way]().wait();
  held?.countDown();
  go?.zero().wait();
  if (!keep) guard.release();
});
const unlocks = service('unlocks', (mutex) => mutex.unlock());
const takes = service('takes', (all) => {
  for (const mutex of all) mutex.lock().wait().release();
  globalThis.gc();
});
const leavesWaiting = service('leavesWaiting', (mutex) => void mutex.lock());
const sleepsUntilNotified = service('sleepsUntilNotified', ({ mutex, condition, ready, go }) => {
  mutex.lock().wait();
  ready.countDown();
  void condition.next(mutex);
  go.zero().wait();
});

const global = { mutex: new Mutex(), counter: new AtomicCounter() };
const usesGlobal = service('usesGlobal', (name) =>
  name === 'mutex' ? global.mutex.tryLock() : global.counter.add(),
);

const alone = (main, more) => ({ ranks: 1, main, ...more });

export default cases(import.meta.url, {
  'unlocking what is not held is named': alone(async (world) => {
    const mutex = new Mutex();
    assert.throws(() => mutex.unlock(), {
      code: 'ERR_NOT_HELD',
      message: /Mutex: it is not locked/,
    });
    assert.throws(() => new Condition().next(mutex), { code: 'ERR_NOT_HELD' });
    const stale = await mutex.lock();
    await assert.rejects(world.spawn(0, unlocks, mutex), /another thread holds it/);
    mutex.unlock();
    assert.equal(mutex.tryLock(), true);
    stale[Symbol.dispose]();
    assert.throws(() => stale.release(), /this guard has been released/);
    assert.equal(mutex.tryLock(), false);
    const reader = await new RwLock().read();
    reader.release();
    assert.throws(() => reader.release(), { code: 'ERR_NOT_HELD' });
  }),

  'so is wait() for what a light thread of the same OS thread holds': alone(async () => {
    const [mutex, lock] = [new Mutex(), new RwLock()];
    const guards = [await mutex.lock(), await lock.read()];
    const named = { code: 'ERR_WOULD_BLOCK', message: /light thread of this same OS thread/ };
    assert.throws(() => mutex.lock().wait(), named);
    assert.throws(() => lock.write().wait(), named);
    for (const guard of guards) guard.release();
    await sleep(5);
    assert.equal(mutex.tryLock(), true);
  }),

  'so is a module-level lock on a pool thread': alone(async (world) => {
    for (const name of ['mutex', 'counter']) {
      await assert.rejects(world.spawn(0, usesGlobal, name), { code: 'ERR_MODULE_LEVEL_LOCK' });
    }
    await world.spawn(0, holds, { lock: global.mutex });
  }),

  'a lock becomes an error when its thread ends or is killed holding it': alone(async (world) => {
    const abandoned = { code: 'ERR_LOCK_ABANDONED' };
    for (const [lock, way, ours] of [
      [new Mutex(), 'lock', 'lock'],
      [new RwLock(), 'read', 'write'],
    ]) {
      await assert.rejects(world.spawn(0, holds, { lock, way, keep: true }), {
        ...abandoned,
        message: /"holds" ended while it held 1 lock/,
      });
      await assert.rejects(lock[ours](), abandoned);

      const arg = {
        lock: new lock.constructor(),
        way,
        held: new CountDown(1),
        go: new CountDown(1),
      };
      const controller = new AbortController();
      const join = assert.rejects(
        world.spawn(0, holds, arg, { signal: controller.signal, kill: true }),
      );
      await arg.held.zero();
      const waiting = arg.lock[ours]();
      controller.abort();
      assert.throws(() => waiting.wait(), abandoned);
      await join;
    }
  }),

  'an acquire that a thread leaves behind is dropped': alone(async (world) => {
    const mutex = new Mutex();
    await mutex.lock();
    await world.spawn(0, leavesWaiting, mutex);
    mutex.unlock();
    await sleep(50);
    assert.equal(mutex.tryLock(), true);
  }),

  'ten million short-lived mutexes do not grow the process': alone(() => {
    const churn = (count) => {
      for (let i = 0; i < count; i++) new Mutex().lock().wait().release();
      return process.memoryUsage.rss();
    };
    const before = churn(1_000_000);
    assert.ok(churn(10_000_000) - before < 30 * MiB);
  }),

  'nor do shared ones, once they are collected': alone(
    async (world) => {
      const churn = async (rounds) => {
        for (let i = 1; i <= rounds; i++) {
          await world.spawn(
            0,
            takes,
            Array.from({ length: 5000 }, () => new Mutex()),
          );
          globalThis.gc();
        }
        return process.memoryUsage.rss();
      };
      const before = await churn(8);
      // Were they kept, these would take 100 MB.
      const growth = (await churn(20)) - before;
      assert.ok(growth < 50 * MiB, `it grew by ${growth / MiB} MiB`);
    },
    { nodeArgs: ['--expose-gc'] },
  ),

  '100,000 light threads wait at once': alone(async () => {
    const [gate, mutex] = [new CountDown(1), new Mutex()];
    let total = 0;
    const threads = times(100_000, async () => {
      await gate.zero();
      const guard = await mutex.lock();
      total++;
      guard.release();
    });
    await mutex.lock();
    gate.countDown();
    await sleep(10);
    mutex.unlock();
    await threads;
    assert.equal(total, 100_000);
  }),

  'a notification does not end with the thread that got it': alone(async (world) => {
    for (const kill of [false, true]) {
      const arg = {
        mutex: new Mutex(),
        condition: new Condition(),
        ready: new CountDown(1),
        go: new CountDown(1),
      };
      const controller = new AbortController();
      const join = world
        .spawn(0, sleepsUntilNotified, arg, { signal: controller.signal, kill })
        .catch(() => {});
      await arg.ready.zero();
      await arg.mutex.lock();
      const second = arg.condition.next(arg.mutex);
      arg.condition.notify();
      if (kill) controller.abort();
      else arg.go.countDown();
      await Promise.all([join, second]);
    }
  }),
});
