import assert from 'node:assert/strict';
import {
  AtomicCounter,
  Condition,
  CountDown,
  firstOf,
  Mutex,
  RwLock,
  Semaphore,
  service,
} from 'inuktitut';
import { cases, compute, MiB, sleep } from '../../support/cases.js';

const shared = (length) => new Int32Array(new SharedArrayBuffer(4 * length));
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));
/** Even-numbered workers block, and odd ones await. */
const style = (index) => (pending) => (index % 2 === 0 ? pending.wait() : pending);

const adds = service('adds', async ({ mutex, total, counter, start, index }) => {
  start.countDown();
  await start.zero();
  for (let i = 0; i < 30_000; i++) {
    const guard = index % 2 === 0 ? mutex.lock().wait() : await mutex.lock();
    total[0] = total[0] + 1;
    guard.release();
    counter.add(2);
  }
});

const ITEMS = 2000;
const produces = service('produces', async ({ mutex, notFull, notEmpty, ring, index }) => {
  const finish = style(index);
  for (let item = 1; item <= ITEMS; item++) {
    const guard = await finish(mutex.lock());
    await finish(notFull.until(mutex, () => ring[0] < 3));
    ring[++ring[0]] = item;
    notEmpty.notify();
    guard.release();
  }
});
const consumes = service('consumes', async ({ mutex, notFull, notEmpty, ring, index }) => {
  const finish = style(index);
  let sum = 0;
  for (let i = 0; i < ITEMS; i++) {
    await finish(mutex.lock());
    while (ring[0] === 0) await finish(notEmpty.next(mutex));
    sum += ring[ring[0]--];
    notFull.notify();
    mutex.unlock();
  }
  return sum;
});

const dines = service('dines', async ({ forks, seats, inUse, start, index }) => {
  const finish = style(index);
  const mine = [index, (index + 1) % forks.length];
  start.countDown();
  await start.zero();
  for (let meal = 0; meal < 1000; meal++) {
    await finish(seats.acquire());
    for (const fork of mine) await finish(forks[fork].lock());
    for (const fork of mine) assert.equal(Atomics.add(inUse, fork, 1), 0);
    for (const fork of mine) Atomics.sub(inUse, fork, 1);
    for (const fork of mine) forks[fork].unlock();
    seats.release();
  }
  return 1000;
});

/** Takes the lock again the moment that it has let go. */
const hogs = service('hogs', ({ lock, way, stop, started, pair }) => {
  started.countDown();
  while (stop.get() === 0) {
    const guard = lock[way]().wait();
    compute(0.2);
    assert.equal(pair?.[0], pair?.[1]);
    guard.release();
  }
});
const reads = service('reads', async ({ lock, together }) => {
  const guard = await lock.read();
  together.countDown();
  await together.zero();
  guard.release();
});
const holds = service('holds', ({ lock, way = 'lock', held, go, keep }) => {
  const guard = lock[way]().wait();
  held?.countDown();
  go?.zero().wait();
  if (!keep) guard.release();
});
const again = service('again', ({ mutex, held, go }) => {
  mutex.lock().wait();
  held.countDown();
  go.zero().wait();
  for (let i = 0; i < 100; i++) {
    mutex.unlock();
    mutex.lock().wait();
  }
  mutex.unlock();
});
const unlocks = service('unlocks', (mutex) => mutex.unlock());
const takes = service('takes', (all) => {
  for (const mutex of all) mutex.lock().wait().release();
  globalThis.gc();
});
const leavesWaiting = service('leavesWaiting', (mutex) => void mutex.lock());
const waitsFor = service('waitsFor', ({ mutex, condition, flag, ready }) => {
  mutex.lock().wait();
  ready.countDown();
  condition.until(mutex, () => flag.get() > 0).wait();
  mutex.unlock();
});
const raise = service('raise', ({ after, flag }) => {
  after.lock().wait().release();
  flag.set(1);
});

const contested = new Mutex();
const locksLater = service('locksLater', async () => (await contested.lock()).release());
const postsThenLocks = service('postsThenLocks', (mutex, { world }) => {
  void world.post(0, locksLater);
  world.call(0, nothing).wait();
  mutex.lock().wait().release();
});
const nothing = service('nothing', () => {});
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
const spawnAll = (world, count, target, arg) =>
  times(count, (index) => world.spawn(0, target, { ...arg, index }, { dedicated: true }));

export default cases(import.meta.url, {
  'totals are exact when OS threads and light threads contend': alone(async (world) => {
    const arg = {
      mutex: new Mutex(),
      total: shared(1),
      counter: new AtomicCounter(),
      start: new CountDown(7),
    };
    await Promise.all([
      spawnAll(world, 4, adds, arg),
      times(3, () => adds.handler({ ...arg, index: 1 })),
    ]);
    assert.deepEqual([arg.total[0], arg.counter.get()], [210_000, 420_000]);
  }),

  'a bounded buffer loses nothing': alone(async (world) => {
    const arg = {
      mutex: new Mutex(),
      notFull: new Condition(),
      notEmpty: new Condition(),
      ring: shared(4),
    };
    const light = consumes.handler({ ...arg, index: 1 });
    await sleep(1);
    const [sums] = await Promise.all([
      spawnAll(world, 2, consumes, arg),
      spawnAll(world, 3, produces, arg),
    ]);
    assert.equal(sums[0] + sums[1] + (await light), (3 * ITEMS * (ITEMS + 1)) / 2);
  }),

  'dining philosophers all eat': alone(async (world) => {
    const forks = Array.from({ length: 5 }, () => new Mutex());
    const arg = { forks, seats: new Semaphore(4), inUse: shared(5), start: new CountDown(5) };
    assert.deepEqual(await spawnAll(world, 5, dines, arg), Array(5).fill(1000));
  }),

  'threads that never pause do not starve a waiter': alone(async (world) => {
    const arg = {
      lock: new Mutex(),
      way: 'lock',
      stop: new AtomicCounter(),
      started: new CountDown(2),
    };
    const hogging = spawnAll(world, 2, hogs, arg);
    await arg.started.zero();
    for (let i = 0; i < 50; i++) {
      (await style(i)(arg.lock.lock())).release();
      await sleep(1);
    }
    arg.stop.set(1);
    await hogging;
  }),

  'readers share, and do not starve a writer': alone(async (world) => {
    const lock = new RwLock();
    await spawnAll(world, 3, reads, { lock, together: new CountDown(3) });
    const arg = {
      lock,
      way: 'read',
      stop: new AtomicCounter(),
      started: new CountDown(3),
      pair: shared(2),
    };
    const reading = spawnAll(world, 3, hogs, arg);
    await arg.started.zero();
    for (let i = 0; i < 50; i++) {
      const guard = await style(i)(lock.write());
      arg.pair[0]++;
      compute(0.3);
      arg.pair[1]++;
      guard.release();
      await sleep(1);
    }
    arg.stop.set(1);
    await reading;
  }),

  'light threads get a lock in the order that they asked': alone(async () => {
    const lock = new RwLock();
    const order = [];
    await Promise.all(
      ['write', 'read', 'read', 'write', 'read'].map(async (way, i) => {
        const guard = await lock[way]();
        order.push(`+${i}`);
        await sleep(5);
        order.push(`-${i}`);
        guard.release();
      }),
    );
    assert.equal(order.join(''), '+0-0+1+2-1-2+3-3+4-4');
  }),

  'a light thread is passed over while its OS thread is blocked or computes': alone(
    async (world) => {
      for (const blocks of [true, false]) {
        const arg = { mutex: new Mutex(), held: new CountDown(1), go: new CountDown(1) };
        const flag = new AtomicCounter();
        const join = world.spawn(0, again, arg);
        await arg.held.zero();
        const waiting = arg.mutex.lock();
        const other = world.spawn(0, raise, { after: arg.mutex, flag }, { dedicated: true });
        await sleep(20);
        arg.go.countDown();
        if (blocks) [join, other].forEach((each) => each.wait());
        else while (flag.get() === 0);
        (await waiting).release();
        await Promise.all([join, other]);
      }
    },
  ),

  'so is one that has been notified': alone(async (world) => {
    const arg = {
      mutex: new Mutex(),
      condition: new Condition(),
      flag: new AtomicCounter(),
      ready: new CountDown(1),
    };
    await arg.mutex.lock();
    const light = arg.condition.until(arg.mutex, () => arg.flag.get() > 0);
    const join = world.spawn(0, waitsFor, arg);
    await arg.ready.zero();
    await arg.mutex.lock();
    arg.flag.set(1);
    arg.condition.notify();
    arg.mutex.unlock();
    join.wait();
    await light;
    arg.mutex.unlock();
  }),

  'an acquire can time out, be aborted, cancelled, tested or raced': alone(async (world) => {
    const arg = { lock: new Mutex(), held: new CountDown(1), go: new CountDown(1) };
    const { lock } = arg;
    const join = world.spawn(0, holds, arg);
    await arg.held.zero();
    assert.equal(lock.tryLock(), false);
    await assert.rejects(lock.lock({ timeout: 5 }), {
      code: 'ERR_TIMEOUT',
      message: /Mutex\.lock/,
    });
    assert.throws(() => lock.lock({ timeout: 5 }).wait(), { code: 'ERR_TIMEOUT' });
    await assert.rejects(lock.lock({ signal: AbortSignal.timeout(5) }), { code: 'ERR_ABORTED' });
    assert.equal(lock.lock().cancel(), true);
    const racers = [world.port('never').recv(), lock.lock()];
    assert.equal(racers[1].test(), false);
    arg.go.countDown();
    assert.equal(firstOf(racers).wait(), 1);
    const next = lock.lock();
    racers[1].wait().release();
    while (!next.test());
    assert.equal(next.cancel(), false);
    await join;
  }),

  'a Condition that times out holds its mutex again': alone(async () => {
    const [mutex, condition] = [new Mutex(), new Condition()];
    const guard = await mutex.lock();
    await assert.rejects(condition.next(mutex, { timeout: 5 }), { code: 'ERR_TIMEOUT' });
    assert.throws(() => condition.until(mutex, () => false, { timeout: 5 }).wait(), {
      code: 'ERR_TIMEOUT',
    });
    guard.release();

    let woken = 0;
    const waiters = times(3, async () => {
      await mutex.lock();
      await condition.next(mutex);
      woken++;
      mutex.unlock();
    });
    await sleep(20);
    condition.notify();
    await sleep(20);
    assert.equal(woken, 1);
    condition.notifyAll();
    await waiters;
  }),

  'semaphores, countdowns and counters count': alone(async () => {
    const permits = new Semaphore(1);
    assert.deepEqual([permits.tryAcquire(), permits.tryAcquire()], [true, false]);
    const waiting = [0, 1, 2].map(() => permits.acquire());
    permits.release(2);
    await Promise.all(waiting.slice(0, 2));
    assert.equal(waiting[2].cancel(), true);
    const count = new CountDown(1);
    for (let i = 0; i < 2; i++) count.countDown();
    count.zero().wait();
    const counter = new AtomicCounter(2 ** 40);
    const results = [
      counter.add(),
      counter.compareExchange(0, 1),
      counter.compareExchange(2 ** 40 + 1, -5),
      counter.get(),
    ];
    assert.deepEqual(results, [2 ** 40, 2 ** 40 + 1, 2 ** 40 + 1, -5]);
    const bad = [
      () => new Semaphore(-1),
      () => new CountDown(0.5),
      () => permits.release(2 ** 31),
      () => counter.add(0.5),
      () => counter.add(-(2 ** 53) + 1),
      () => new Condition().next({}),
    ];
    for (const misuse of bad) assert.throws(misuse, { code: 'ERR_INVALID_ARGUMENT' });
  }),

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
      const before = await churn(10);
      // Were they kept, these would take 200 MB.
      const growth = (await churn(40)) - before;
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

  'a handler is not given a lock while its thread is blocked': alone((world) => {
    world.spawn(0, postsThenLocks, contested).wait();
  }),

  'a writer whose thread is blocked does not keep readers out': alone(async (world) => {
    const arg = { lock: new RwLock(), way: 'read', held: new CountDown(1), go: new CountDown(1) };
    const first = world.spawn(0, holds, arg);
    await arg.held.zero();
    const writing = arg.lock.write();
    await sleep(20);
    world.spawn(0, holds, { lock: arg.lock, way: 'read' }).wait();
    arg.go.countDown();
    await Promise.all([first, writing]);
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
