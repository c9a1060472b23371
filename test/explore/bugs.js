// Planted bugs, each with its cure. bugs.js NAME runs one, and bugs.js NAME fixed its twin.
import { equal } from 'node:assert';
import { appendFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { Condition, firstOf, Mutex, run, service } from 'inuktitut';

const isFixed = process.argv[3] === 'fixed';
/** Without a clock, which a recording would log. */
const work = (steps = 1e5) => Array.from({ length: steps }, (_, i) => i).length;
const state = { balance: 0, count: 0, setting: undefined, mutex: new Mutex() };

const deposit = service('deposit', async (_, { world }) => {
  const guard = isFixed && (await state.mutex.lock());
  const { balance } = state;
  await world.call(0, tick);
  state.balance = balance + 1;
  if (guard) guard.release();
});
const tick = service('tick', () => void state.count++);
const configure = service('configure', (value) => void (state.setting = value));
const use = service('use', () => state.setting);
const relay = service('relay', (_, { world }) => void world.post(2, tick));
const echo = service('echo', (value) => (work(value), value));
const transfer = service('transfer', ({ from, to, pause }) => {
  work(pause);
  const guards = [from, to].map((mutex) => mutex.lock().wait());
  for (const guard of guards) guard.release();
});
const signal = service('signal', ({ mutex, changed, flag }) => {
  work();
  mutex.lock().wait();
  flag[0] = 1;
  changed.notify();
  mutex.unlock();
});

/** Work that spreads along a tree of ranks, and is counted as it is sent and received. */
const counts = { sent: 0, received: 0 };
function pass(world, routes) {
  for (const [to, ...rest] of routes) {
    counts.sent++;
    void world.post(to, spread, rest);
  }
}
const spread = service('spread', (routes, { world }) => (counts.received++, pass(world, routes)));
const census = service('census', () => [counts.sent, counts.received]);

const LEASE_MS = 10_000;
const lease = { token: 0, expires: 0 };
const acquire = service('acquire', () => {
  if (Date.now() < lease.expires) return undefined;
  lease.expires = Date.now() + LEASE_MS;
  return [++lease.token, state.balance];
});
const store = service('store', ([token, balance]) => {
  if (token === lease.token) lease.expires = 0;
  else if (isFixed) return false;
  state.balance = balance;
  return true;
});

const prepare = service('prepare', async () => {
  await appendFile('log', 'prepared\n');
  state.isLocked = !(isFixed && state.isAborted);
});
const abort = service(
  'abort',
  () => void Object.assign(state, { isLocked: false, isAborted: true }),
);

/** So that no thread has to start, and nothing to be compiled, in the race itself. */
async function warmThread(world) {
  await world.spawn(0, echo, 1e5);
  work();
}

export const BUGS = {
  async 'arrival-order'(world) {
    const port = world.port('results');
    await world.barrier();
    if (world.rank > 0) return port.send(0, work((world.rank - 1) * 1e5 + 1));
    const first = await port.recv(isFixed ? { from: 1 } : {});
    await port.recv();
    equal(first.source, 1);
  },
  async 'lost-update'(world) {
    await world.barrier();
    if (world.rank === 2) work();
    if (world.rank > 0) await world.post(0, deposit);
    await world.quiesce();
    if (world.rank === 0) equal(state.balance, 2);
  },
  async 'lock-order'(world) {
    if (world.rank > 0) return;
    const [a, b] = [new Mutex(), new Mutex()];
    await warmThread(world);
    const other = world.spawn(
      0,
      transfer,
      isFixed ? { from: a, to: b, pause: 5e4 } : { from: b, to: a, pause: 5e4 },
    );
    transfer.handler({ from: a, to: b, pause: 0 });
    await other;
  },
  async 'missed-notify'(world) {
    if (world.rank > 0) return;
    const shared = {
      mutex: new Mutex(),
      changed: new Condition(),
      flag: new Int32Array(new SharedArrayBuffer(4)),
    };
    const { mutex, changed, flag } = shared;
    await warmThread(world);
    const other = world.spawn(0, signal, shared);
    await mutex.lock();
    await (isFixed ? changed.until(mutex, () => flag[0] === 1) : changed.next(mutex));
    mutex.unlock();
    await other;
  },
  async 'early-termination'(world) {
    if (world.rank === 0) await world.post(1, relay);
    for (let i = 0; i < 3; i++) await (isFixed ? world.quiesce() : world.barrier());
    if (world.rank === 2) equal(state.count, 1);
  },
  // Mattern's four counters need two waves that agree.
  async 'one-wave-termination'(world) {
    await world.barrier();
    if (world.rank > 0) return;
    pass(world, [[2, [1, [2], [0]]]]);
    for (let last, wave; ; last = wave) {
      wave = await Promise.all([0, 1, 2].map((rank) => world.call(rank, census)));
      const [sent, received] = [0, 1].map((i) => wave.reduce((sum, each) => sum + each[i], 0));
      if (sent === received && (!isFixed || String(wave) === String(last)))
        return equal(received, 4);
    }
  },
  async 'expired-lease'(world) {
    await world.barrier();
    for (let stored = 0; world.rank > 0 && stored < 2;) {
      const granted = await world.call(0, acquire);
      if (!granted) await sleep(5);
      else if (await world.call(0, store, [granted[0], granted[1] + 1])) stored++;
    }
    await world.barrier();
    if (world.rank === 0) equal(state.balance, 4);
  },
  async 'slow-disk'(world) {
    if (world.rank === 0) {
      const prepared = world.call(1, prepare);
      await sleep(2000);
      await Promise.all([prepared, world.call(1, abort)]);
    }
    await world.barrier();
    equal(state.isLocked ?? false, false);
  },
  async 'late-sender'(world) {
    const port = world.port('parts');
    if (world.rank === 2) await sleep(5000);
    if (world.rank > 0) return port.send(0, world.rank);
    equal((await port.recv(isFixed ? { from: 1 } : {})).value, 1);
    await port.recv();
  },
  async 'overtaken-message'(world) {
    const port = world.port('go');
    await world.barrier();
    if (world.rank === 0) {
      await (isFixed ? world.call : world.post)(2, configure, 42);
      await port.send(1, 'go');
    } else if (world.rank === 1) {
      await port.recv();
      equal(await world.call(2, use), 42);
    }
  },
  async 'mixed-rounds'(world) {
    const port = world.port('rounds');
    await world.barrier();
    for (let round = 0; round < 2; round++) {
      const tag = isFixed ? round : 0;
      if (world.rank > 0) await port.send(0, round, { tag }).then(() => work());
      else for (let i = 0; i < 2; i++) equal((await port.recv({ tag })).value, round);
    }
  },
  async 'first-answer'(world) {
    await world.barrier();
    if (world.rank > 0) return;
    const calls = [world.call(1, echo, 1), world.call(2, echo, 1e5)];
    const first = await firstOf(calls);
    equal(await calls[isFixed ? 0 : first], 1);
  },
};

if (process.argv[1] === import.meta.filename) await run(BUGS[process.argv[2]]);
