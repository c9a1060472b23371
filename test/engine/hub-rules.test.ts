// The pool's queue and the parking lot exist twice: in the addon, and in the hub for ranks without it.
// Each test here makes the same calls of both, and wants the same answers and the same frames in every inbox.
//
// The two differ by design in three ways, which are left out. Only the addon can see that an awaiting
// thread's event loop has woken. Only the addon has a directed pool, since a replay needs the addon.
// And only the addon checks its arguments, since it is public.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ThreadState } from '../../src/core/thread-state.js';
import { addon, BROKEN, LOCK_BYTES, LockWord } from '../../src/engine/addon.js';
import { attachToAddon } from '../../src/engine/attach.js';
import { notice, numbers, numbersIn } from '../../src/engine/hub/batch.js';
import { HubParkingLot } from '../../src/engine/hub/parking-lot.js';
import { HubPool } from '../../src/engine/hub/pool.js';
import { DEDICATED, KILL, Kind, POOL_MANAGER_THREAD, threadOf } from '../../src/wire/frame.js';

const LIMIT = 3;
const POOL_THREADS = [1, 2, 3];
const THREADS = [0, ...POOL_THREADS, POOL_MANAGER_THREAD];

/** A frame's kind, key and argument. */
const summaryOf = (bytes) => [bytes[0], ...numbersIn(bytes, 3).subarray(1)];

function addonEngine() {
  const engine = addon().createEngine(0, 1, new Uint8Array(16), true);
  engine.start([['unused']], 1);
  const attached = new Map(THREADS.map((thread) => [thread, attachToAddon(engine.id, thread)]));
  return {
    pool: (thread) => attached.get(thread).pool,
    lot: (thread) => attached.get(thread).lot,
    createLock: () => attached.get(0).lot.create(),
    takeInbox(thread) {
      const frames = [];
      for (let frame; (frame = attached.get(thread).transport.next(0));)
        frames.push(summaryOf(frame.bytes));
      return frames;
    },
    close: () => attached.forEach(({ transport }) => transport.close()),
  };
}

function hubEngine() {
  const inboxes = new Map(THREADS.map((thread) => [thread, []]));
  const router = {
    rank: 0,
    send: (_, to, frame) => inboxes.get(threadOf(to)).push(summaryOf(frame)),
    notify: (thread, ...fields) => router.send(0, thread, notice(...fields)),
  };
  const pool = new HubPool(router, (thread) => inboxes.get(thread).length > 0);
  const lot = new HubParkingLot(router);
  return {
    pool: (thread) => pool.viewFor(thread, () => {}),
    lot: (thread) => lot.viewFor(thread),
    createLock() {
      const lock = { id: 1, memory: new SharedArrayBuffer(LOCK_BYTES) };
      lot.viewFor(0).add(lock.id, lock.memory);
      return lock;
    },
    takeInbox: (thread) => inboxes.get(thread).splice(0),
    close() {},
  };
}

function using(makeEngine, use) {
  const engine = makeEngine();
  try {
    return use(engine);
  } finally {
    engine.close();
  }
}

function spawnFrame(id, flags = 0) {
  const frame = numbers(0, 0, id, 0);
  frame.set([Kind.Spawn, 0, 0, 0, flags]);
  return frame;
}

/** Opens the pool, and returns the manager's view of it. */
function openPool(engine, places, threads) {
  const manager = engine.pool(POOL_MANAGER_THREAD);
  manager.open(places, LIMIT);
  for (let left = threads; left > 0; left--) engine.pool(manager.recruit(1)).arrive();
  return manager;
}

describe.each([
  ['the addon', addonEngine],
  ['the hub', hubEngine],
])('%s', (_, makeEngine) => {
  test('gives a spawn to the thread that worked last, and a blocked thread gives up its place', () => {
    using(makeEngine, (engine) => {
      const manager = openPool(engine, 1, 2);
      for (const id of [1, 2]) manager.submit(0, spawnFrame(id));
      expect([1, 2].map(engine.takeInbox)).toEqual([[], [[Kind.Spawn, 0, 1]]]);
      engine.pool(2).pose(ThreadState.Blocked);
      expect(engine.takeInbox(1)).toEqual([[Kind.Spawn, 0, 2]]);
    });
  });

  test('breaks the lock of a thread that ends, and wakes its waiters', () => {
    using(makeEngine, (engine) => {
      const { id, memory } = engine.createLock();
      const words = new Int32Array(memory);
      words[LockWord.State] = -1 - 1; // Held by thread 1.
      engine.lot(2).park(id, 0);
      engine.lot(1).abandon();
      expect([words[LockWord.State], engine.takeInbox(2)]).toEqual([BROKEN, [[Kind.Wake, id, 0]]]);
    });
  });
});

const steps = (names) =>
  fc.array(fc.tuple(fc.constantFrom(...names), fc.constantFrom(...POOL_THREADS), fc.nat(11)), {
    maxLength: 80,
    size: 'max',
  });

/** Makes the calls that a thread in its state may make, and returns what each has brought about. */
function runPool(engine, places, list) {
  const manager = openPool(engine, places, 1);
  const live = new Set([1]);
  const busy = new Set();
  let spawns = 0;
  const spawnerOf = (id) => id % 2;
  const calls = {
    submit: (_, n) =>
      manager.submit(spawnerOf(++spawns), spawnFrame(spawns, [0, 0, KILL, DEDICATED][n % 4])),
    cancel: (_, n) => manager.cancel(spawnerOf(n), n),
    census: (_, n) => manager.census(n % 2 === 0),
    review: () => manager.review(),
    refuse: (_, n) => manager.refuse(n > 2),
    recruit(thread) {
      const recruited = manager.recruit(thread);
      live.add(recruited);
      return recruited;
    },
    vacate: (thread) => live.delete(thread) && (busy.delete(thread), manager.vacate(thread)),
    arrive: (thread) => live.has(thread) && engine.pool(thread).arrive(),
    holds: (thread, n) => live.has(thread) && engine.pool(thread).holds(spawnerOf(n), n),
    begin: (thread) => busy.has(thread) && engine.pool(thread).begin(),
    isCancelled: (thread) => busy.has(thread) && engine.pool(thread).isCancelled(),
    pose: (thread, n) =>
      busy.has(thread) &&
      engine
        .pool(thread)
        .pose([ThreadState.Running, ThreadState.Blocked, ThreadState.Dormant][n % 3]),
    finish: (thread, n) => busy.delete(thread) && engine.pool(thread).finish(n === 0),
  };
  return list.map(([name, thread, n]) => {
    const answer = calls[name](thread, n);
    const inboxes = THREADS.map(engine.takeInbox);
    for (const each of POOL_THREADS)
      if (inboxes[each].some(([kind]) => kind === Kind.Spawn)) busy.add(each);
    return { name, answer, inboxes };
  });
}

test('both pools answer any series of calls alike', () => {
  const common = ['submit', 'submit', 'submit', 'recruit', 'arrive', 'arrive', 'begin', 'finish'];
  const rare = ['cancel', 'census', 'review', 'refuse', 'vacate', 'holds', 'isCancelled', 'pose'];
  fc.assert(
    fc.property(fc.constantFrom(1, 2), steps([...common, ...rare]), (places, list) => {
      const run = (engine) => runPool(engine, places, list);
      expect(using(hubEngine, run)).toEqual(using(addonEngine, run));
    }),
    { numRuns: 300 },
  );
});

function runLot(engine, list) {
  const { id, memory } = engine.createLock();
  const words = new Int32Array(memory);
  const reading = new Set();
  const calls = {
    // Only the first waits long enough to claim a turn, so that no clock decides between two claims.
    park: (lot, thread, n) => lot.park(id, thread === 1 && n > 5 ? 2000 : 0),
    leave: (lot) => lot.leave(id),
    wake: (lot) => lot.wake(id),
    // For a waiter that has been woken, the clock would decide.
    passOver: (lot) => words[LockWord.Heir] === 0 && lot.passOver(id),
    take: (_, thread) => void (words[LockWord.State] = -1 - thread),
    release: () => void (words[LockWord.State] = 0),
    read(lot, thread) {
      if (!reading.delete(thread)) reading.add(thread);
      lot.countReader(id, reading.has(thread));
    },
    enlist: (lot, _, n) => lot.enlist(id, n % 3),
    delist: (lot, _, n) => lot.delist(id, n % 3),
    notify: (lot, _, n) => lot.notify(id, n % 3),
    abandon: (lot, thread) => (reading.delete(thread), lot.abandon()),
  };
  return list.map(([name, thread, n]) => ({
    name,
    answer: calls[name](engine.lot(thread), thread, n),
    words: [...words.subarray(0, 3)],
    inboxes: THREADS.map(engine.takeInbox),
  }));
}

test('both parking lots answer any series of calls alike', () => {
  const names = 'park park leave wake passOver take release read enlist delist notify abandon';
  fc.assert(
    fc.property(steps(names.split(' ')), (list) => {
      const run = (engine) => runLot(engine, list);
      expect(using(hubEngine, run)).toEqual(using(addonEngine, run));
    }),
    { numRuns: 300 },
  );
});

test('both parking lots wake a waiter that has claimed its turn when another passes it', () => {
  for (const makeEngine of [addonEngine, hubEngine]) {
    using(makeEngine, (engine) => {
      const { id, memory } = engine.createLock();
      engine.lot(1).park(id, 60e6);
      engine.lot(2).park(id, 2000);
      expect(new Int32Array(memory)[LockWord.Heir]).toBe(1 + 1);
      engine.lot(3).passOver(id);
      expect([1, 2].map(engine.takeInbox)).toEqual([[[Kind.Wake, id, 0]], []]);
    });
  }
});
