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
import { cases, compute, sleep } from '../../support/cases.js';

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
});
