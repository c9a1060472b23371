// The program of the recording beside it. Neither may change: later versions must replay it as it is.
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { AtomicCounter, Condition, external, firstOf, Mutex, run, service } from 'inuktitut';

const heard = [];
const note = service('note', (what, { source }) => heard.push(`${source}:${what.length ?? what}`));
const count = service('count', async (_, { world }) => (await world.yield(), heard.length));
const fails = service('fails', () => {
  throw new RangeError('on purpose');
});
const spins = service('spins', ({ counter }) => {
  for (;;) counter.add();
});
const adds = service('adds', async ({ mutex, changed, counter, window }, { world }) => {
  const seen = [];
  for (let i = 0; i < 20; i++) {
    const guard = await mutex.lock();
    seen.push(counter.add(), await window?.fetchAdd(0, 0, 1));
    changed.notifyAll();
    guard.release();
  }
  console.log('thread', seen.join(''), mutex.tryLock() && mutex.unlock());
  await world.port('back').send(world.rank, Math.random());
});

await run(async (world) => {
  const { rank, size } = world;
  const next = (rank + 1) % size;
  console.log(Date.now(), performance.now(), process.hrtime.bigint(), crypto.randomUUID());
  console.log(world.transportTo(next), world.threads, await external(async () => Math.random()));

  const port = world.port('p', { capacity: 1000 });
  const values = [
    rank,
    'text',
    { set: new Set([1n]), when: new Date(0) },
    new Uint8Array(rank ? 9 : 70_000),
  ];
  const sends = values.map((value, tag) => port.send(1, value, { tag }));
  for (const value of values) await world.post(next, note, value);
  await world.postAll(note, 'all');
  for (let i = 0; rank === 1 && i < size * values.length; i++) {
    const receive = port.recv();
    const isQuick = receive.test();
    const { source, tag } = await receive;
    console.log(source, tag, isQuick, port.probe()?.source);
  }
  await Promise.all(sends);
  console.log(
    await firstOf([world.call(0, count), world.call(next, count)]),
    await world.reduceAll(count, undefined, 'sum'),
  );
  console.log(
    await world.call(next, fails).catch(String),
    await port.recv({ timeout: 1 }).catch(({ code }) => code),
  );
  console.log(
    await Promise.race([sleep(1, 'timer'), readFile('app.js').then(() => 'file')]),
    (await import('node:os')).EOL.length,
  );

  const pair = await world.split(rank >> 1);
  const window = rank < 2 ? await pair.window(Int32Array, 20_000) : undefined;
  const shared = {
    mutex: new Mutex(),
    changed: new Condition(),
    counter: new AtomicCounter(),
    window,
  };
  const joins = [0, 1].map(() => world.spawn(rank, adds, shared));
  const guard = await shared.mutex.lock();
  await shared.changed.until(shared.mutex, () => shared.counter.get() > 25);
  guard.release();
  await Promise.all([...joins, world.port('back').recv(), world.port('back').recv()]);
  const killed = world.spawn(rank, spins, shared, { kill: true, timeout: 2 });
  console.log(await killed.catch(({ code }) => code), shared.counter.get());
  if (window) {
    await window.lock(1 - rank);
    await window.put(1 - rank, 1, new Int32Array(19_999).fill(rank + 5));
    await window.unlock(1 - rank);
    await window.fence();
    console.log(window.local[0], window.local[19_999]);
    await window.free();
  }
  await world.quiesce();
  console.log(
    heard.join(),
    await world.allreduce([1e16, 1, -1e16][rank], 'sum'),
    await world.scan('ab', (a, b) => a + b),
  );
});
