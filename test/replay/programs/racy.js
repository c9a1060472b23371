// racy.js FIRST COUNT runs that many generated programs. For each, every rank prints what it saw,
// which holds nothing that differs but by a race.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream, readFile } from 'node:fs';
import { stat } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { setImmediate as immediate, setTimeout as sleep } from 'node:timers/promises';
import { createGzip } from 'node:zlib';
import {
  AtomicCounter,
  Condition,
  firstOf,
  Mutex,
  run,
  RwLock,
  Semaphore,
  service,
} from 'inuktitut';
import { generate } from './generate.js';

let heard = [];
const note = service('note', (what, { source }) => heard.push(`${source}${what}`));
const ask = service('ask', async (n, { world }) => {
  if (n > 0) await world.yield();
  return heard.length;
});
let tasks = 0;
const task = service('task', async ({ steps, shared, seed }, { world, cancelled }) => [
  tasks++,
  await perform(world, steps, shared ?? objects(), seed),
  cancelled(),
]);

function objects(window) {
  return {
    mutex: new Mutex(),
    rw: new RwLock(),
    permits: new Semaphore(1),
    condition: new Condition(),
    counter: new AtomicCounter(),
    guarded: new Int32Array(new SharedArrayBuffer(8)),
    window,
  };
}

async function perform(world, steps, shared, seed) {
  const { mutex, rw, permits, condition, counter, guarded, window } = shared;
  const port = world.port(`p${seed}`, { capacity: 200_000 });
  const received = ({ source, tag, value }) => [source, tag, value.length ?? value];
  const locked = async (lock, action) => {
    const guard = await lock;
    try {
      return await action();
    } finally {
      guard.release();
    }
  };
  const how = {
    post: ({ to, n }) => world.post(to, note, n),
    call: ({ to, n }) => world.call(to, ask, n, { timeout: n === 2 ? 0.2 : undefined }),
    // A full port may never be emptied.
    send: ({ to, n }) => Promise.race([port.send(to, heard.length, { tag: n }), sleep(3, 'full')]),
    sendLarge: ({ to, n }) => void port.send(to, new Uint8Array(70_000 + n), { tag: n }),
    recv: ({ n }) => port.recv({ timeout: n }).then(received),
    probe: ({ n }) => port.probe({ tag: n }),
    async test({ n }) {
      const receive = port.recv();
      let tries = 0;
      while (tries < 50 * n && !receive.test()) tries++;
      return [tries, receive.cancel() || received(await receive)];
    },
    firstOf: ({ to, n }) => firstOf([world.call(to, ask, 1), world.call(n % world.size, ask, 0)]),
    race: ({ to }) =>
      Promise.race([world.call(to, ask, 1), immediate('immediate'), sleep(0, 'timer')]),
    abort: ({ n }) => port.recv({ signal: AbortSignal.timeout(n) }).then(received),
    sleep: ({ n }) => sleep(n).then(() => heard.length),
    timer: ({ n }) => new Promise((resolve) => setTimeout(() => resolve(counter.add()), n)),
    immediate: () => immediate().then(() => heard.length),
    yield: () => world.yield().then(() => heard.length),
    poll: () => (world.poll(), heard.length),
    file: () => stat(import.meta.filename).then(() => heard.length),
    fileCallback: () =>
      new Promise((done) => readFile(import.meta.filename, () => done(heard.length))),
    async stream({ n }) {
      const counts = [];
      const file = createReadStream(import.meta.filename, { highWaterMark: 1000 << n });
      for await (const _ of file.pipe(createGzip())) counts.push(heard.length);
      return counts;
    },
    async socket({ to }) {
      const server = createServer((peer) => peer.end(String(heard.length))).listen(0, '127.0.0.1');
      await once(server, 'listening');
      const answer = text(connect(server.address().port, '127.0.0.1'));
      const first = await Promise.race([answer, world.call(to, ask, 1)]);
      return [first, await answer, server.close().listening];
    },
    async channel({ to }) {
      const { port1, port2 } = new MessageChannel();
      port1.postMessage('port');
      const first = await Promise.race([once(port2, 'message'), world.call(to, ask, 0)]);
      return (port1.close(), first);
    },
    hash: () => crypto.subtle.digest('SHA-256', new Uint8Array(1000)).then(() => heard.length),
    child: () => once(spawn('true', { stdio: 'ignore' }), 'exit').then(() => heard.length),
    reduceAll: ({ n }) => world.reduceAll(ask, n, 'sum'),
    lock: ({ n }) => locked(mutex.lock(), async () => (n && (await world.yield()), guarded[0]++)),
    lockBlocking: () => locked(mutex.lock({ timeout: 1 }).wait(), () => guarded[0]++),
    tryLock: () => mutex.tryLock() && [guarded[0]++, mutex.unlock()],
    read: () => locked(rw.read(), () => world.yield().then(() => guarded[1])),
    write: ({ n }) => locked(rw.write({ timeout: n }), () => guarded[1]++),
    async permit({ n }) {
      await permits.acquire({ timeout: n });
      await immediate();
      permits.release();
      return counter.add();
    },
    count: ({ n }) => (n === 0 ? counter.get() : counter.add(n)),
    wait: ({ n }) =>
      locked(mutex.lock(), () => condition.next(mutex, { timeout: n }).then(() => guarded[0]++)),
    notify: ({ n }) => (n ? condition.notify() : condition.notifyAll()),
    fetchAdd: ({ to }) => window?.fetchAdd(to, 0, 1),
    put: ({ to, n }) =>
      window?.put(to, 1, new Int32Array(n === 2 ? 20_000 : 1).fill(world.rank + 1)),
    get: ({ to }) =>
      window?.get(to, 0, new Int32Array(20_001)).then((all) => [all[0], all[1], all[20_000]]),
    async partLock({ to, n }) {
      await window?.lock(to, { shared: n === 0, timeout: 2 });
      const found = await window?.fetchAdd(to, 0, 1);
      await window?.unlock(to);
      return found;
    },
    spawn: (step) => world.spawn(world.rank, task, { steps: step.steps, shared, seed }),
    spawnAway: (step) => world.spawn(step.to, task, { steps: step.steps, seed }),
    spawnBriefly: (step) =>
      world.spawn(step.to, task, { steps: step.steps, seed }, { timeout: step.n }),
  };
  const seen = [];
  for (const step of steps) {
    try {
      seen.push(await how[step.kind](step));
    } catch (error) {
      if (!['ERR_TIMEOUT', 'ERR_ABORTED', 'ERR_WOULD_BLOCK'].includes(error.code)) throw error;
      seen.push(error.code);
    }
  }
  return seen;
}

await run(async (world) => {
  const [first, count] = process.argv.slice(2).map(Number);
  const window = await world.window(Int32Array, 20_001);
  for (let seed = first; seed < first + count; seed++) {
    const shared = objects(window);
    const threads = generate(seed, world.size)[world.rank];
    const seen = await Promise.all(threads.map((steps) => perform(world, steps, shared, seed)));
    await world.quiesce();
    console.log(`${seed} ${world.rank} ${JSON.stringify([seen, heard])}`);
    // So that one program's races do not pass for the next one's.
    heard = [];
    await window.put(world.rank, 0, new Int32Array(20_001));
    await window.fence();
  }
  await world.barrier();
});
