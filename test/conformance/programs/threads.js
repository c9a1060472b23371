import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { getPriority } from 'node:os';
import { threadId } from 'node:worker_threads';
import { AtomicCounter, CountDown, external, Mutex, Semaphore, service } from 'inuktitut';
import { cases, compute, MiB, pattern, sleep } from '../../support/cases.js';

let state = 0;
const log = [];
const echo = service('echo', (value) => value);
const note = service('note', (value) => void log.push(value));
const whoAmI = service('whoAmI', (_, { world, source }) => ({
  rank: world.rank,
  source,
  threadId,
  state: state++,
}));
const view = service('view', () => {}, { receive: 'view' });
const placed = service('placed', ({ data }) => data.buffer.byteLength, {
  receive: () => new Uint8Array(2 * MiB),
});

const fib = service('fib', (n, { world }) => {
  if (n < 2) return n;
  const joins = [1, 2].map((by) => world.spawn((world.rank + by) % world.size, fib, n - by));
  if (n % 2 === 0) return joins[0].wait() + joins[1].wait();
  return Promise.all(joins).then(([a, b]) => a + b);
});

const occupy = service('occupy', ({ now, most }) => {
  const running = now.add() + 1;
  while (running > most.get()) most.compareExchange(most.get(), running);
  compute(20);
  now.add(-1);
});
const spinUntil = service('spinUntil', ({ started, flag }) => {
  started?.countDown();
  while (flag.get() === 0);
});
const raise = service('raise', (flag) => flag.set(1));
const meet = service('meet', (all) => (all.countDown(), all.zero().wait()));
const placement = service('placement', () =>
  external(() => ({
    cpus: /Cpus_allowed_list:\s*(.*)/.exec(readFileSync('/proc/thread-self/status', 'utf8'))[1],
    nice: getPriority(),
    threadId,
  })),
);

const talks = service('talks', async (flag, { world }) => {
  await world.post(1, note, 'posted');
  await world.port('p').send(1, pattern(MiB), { borrow: true });
  const answers = [
    world.call(1, echo, pattern(MiB)).wait().length,
    (await world.spawn(1, whoAmI)).rank,
    world.spawn(0, echo, 'nested').wait(),
  ];
  flag.set(1);
  return answers;
});
const floods = service('floods', async (count, { world }) => {
  for (let i = 0; i < count; i++)
    await world.post(1, note, [threadId, i, pattern(i % 100 === 0 ? 200_000 : 1000)]);
});
const chatter = service('chatter', (stop, { world }) => {
  while (stop.get() === 0) world.call(1, echo, 1).wait();
});
const collective = service('collective', (name, { world }) => world[name]());

const server = service('server', async (name, { world }) => {
  let served = 0;
  for await (const { value, source } of world.port(name)) {
    await value.reply.send(source, value.n * 2);
    served++;
  }
  return served;
});
const drains = service('drains', (_, { world }) => {
  const port = world.port('work');
  const seen = [];
  for (let round = 1; ; round++) {
    const receive = port.recv();
    // Not every time, since the cancel may always come first.
    if (seen.length % 3 === 0 && round % 4 > 0 && !receive.test() && receive.cancel()) continue;
    const { value } = receive.wait();
    if (value < 0) return seen;
    seen.push(value);
  }
});
const receives = service('receives', async (_, { world }) => {
  const port = world.port('p');
  assert.throws(() => port.recv({ tag: 9, timeout: 5 }).wait(), { code: 'ERR_TIMEOUT' });
  while (!port.probe({ tag: 2 }));
  assert.deepEqual(port.probe({ tag: 2 }), { source: 1, tag: 2, length: MiB });
  await assert.rejects(port.recv({ tag: 2, into: new Uint8Array(1) }), {
    code: 'ERR_INTO_TOO_SMALL',
  });
  const into = new Uint8Array(MiB + 1);
  const { value } = await port.recv({ tag: 2, into });
  assert.deepEqual([value, value.buffer === into.buffer], [pattern(MiB), true]);
  void port.recv({ tag: 3 });
  return (await port.recv({ from: 1 })).value;
});

const fills = service('fills', ({ deep, buffer, value }) => {
  deep[0].get('view').fill(value);
  new DataView(buffer).setUint8(0, value);
  return {
    made: new Int32Array(new SharedArrayBuffer(4)),
    same: deep[0].get('view').buffer === buffer,
  };
});
const increments = service('increments', (array) => (array[0]++, array));

const polls = service('polls', (_, { world }) => {
  const join = world.spawn(0, echo, process.env.WORD);
  while (!join.test());
  return join;
});
const ONE = { INUK_THREADS: '1' };
const onZero = (main) => (world) => world.rank === 0 && main(world);

export default cases(import.meta.url, {
  'a service runs on a thread of this rank or another, which is reused': {
    env: ONE,
    main: onZero(async (world) => {
      state = 100;
      for (const rank of world.members) {
        const first = await world.spawn(rank, whoAmI);
        assert.deepEqual(
          { ...first, threadId: first.threadId > 0 },
          { rank, source: 0, threadId: true, state: 0 },
        );
        assert.deepEqual(world.spawn(rank, whoAmI).wait(), { ...first, state: 1 });
        for (const value of [pattern(4 * MiB), { text: 'x'.repeat(MiB) }, echo]) {
          assert.deepEqual(await world.spawn(rank, echo, value), value);
        }
        assert.equal(await world.spawn(rank, placed, { data: pattern(MiB) }), 2 * MiB);
      }
      const many = Array.from({ length: 5000 }, (_, i) => world.spawn(i % 2, echo, i));
      assert.deepEqual(await Promise.all(many), [...many.keys()]);
    }),
  },

  'bad arguments are errors': onZero(async (world) => {
    const invalid = { code: 'ERR_INVALID_ARGUMENT' };
    assert.throws(() => world.spawn(2, echo, 1), { code: 'ERR_INVALID_RANK' });
    assert.throws(() => world.spawn(0, view), invalid);
    assert.throws(() => world.spawn(0, echo, 1, { priority: 20 }), invalid);
    assert.throws(() => world.spawn(0, echo, 1, { cpu: -1 }), invalid);
    await assert.rejects(world.spawn(0, echo, 1, { cpu: 8000 }), /may use CPUs \d/);
    for (const name of ['barrier', 'quiesce']) {
      await assert.rejects(world.spawn(0, collective, name), { code: 'ERR_MAIN_THREAD_ONLY' });
    }
  }),

  'nested spawns and joins do not deadlock on a pool of one': {
    env: ONE,
    main: onZero(async (world) => assert.equal(await world.spawn(0, fib, 7), 13)),
  },

  'as many threads compute at once as the rank has places': {
    ranks: 1,
    env: { INUK_THREADS: '3' },
    async main(world) {
      const all = new CountDown(5);
      await Promise.all(Array.from({ length: 5 }, () => world.spawn(0, meet, all)));
      const counts = { now: new AtomicCounter(), most: new AtomicCounter() };
      await Promise.all(Array.from({ length: 30 }, () => world.spawn(0, occupy, counts)));
      assert.deepEqual([world.threads, counts.most.get()], [3, 3]);
    },
  },

  'a dedicated thread starts while the pool is busy, and all while main computes': {
    ranks: 1,
    env: ONE,
    async main(world) {
      const [flag, done] = [new AtomicCounter(), new AtomicCounter()];
      const joins = [
        world.spawn(0, spinUntil, { flag }),
        world.spawn(0, raise, done),
        world.spawn(0, raise, flag, { dedicated: true }),
      ];
      while (done.get() === 0);
      await Promise.all(joins);
    },
  },

  'cpu pins a thread for one task, and priority makes one that is not reused': {
    needsAddon: true,
    ranks: 1,
    env: ONE,
    async main(world) {
      const usual = await world.spawn(0, placement);
      const cpu = Number(/\d+$/.exec(usual.cpus)[0]);
      assert.equal((await world.spawn(0, placement, undefined, { cpu })).cpus, String(cpu));
      assert.deepEqual(await world.spawn(0, placement), usual);
      const low = await world.spawn(0, placement, undefined, { priority: 19 });
      const next = await world.spawn(0, placement);
      assert.deepEqual([low.nice, next.nice, getPriority()], [19, usual.nice, usual.nice]);
      assert.notEqual(next.threadId, low.threadId);
    },
  },

  'the limit on live threads is an error, not a deadlock': {
    ranks: 1,
    env: { ...ONE, INUK_MAX_THREADS: '2' },
    async main(world) {
      const limit = { code: 'ERR_THREAD_LIMIT', message: /2 live threads.*INUK_MAX_THREADS/ };
      const all = new CountDown(3);
      const joins = [0, 1, 2].map(() => world.spawn(0, meet, all));
      await assert.rejects(joins[2], limit);
      await assert.rejects(
        world.spawn(0, echo, new SharedArrayBuffer(1), { dedicated: true }),
        limit,
      );
      all.countDown();
      await Promise.all(joins.slice(0, 2));
    },
  },

  async 'a thread posts, sends, calls and spawns while its main thread computes'(world) {
    if (world.rank === 1) {
      assert.deepEqual((await world.port('p').recv()).value, pattern(MiB));
      return assert.deepEqual(log, ['posted']);
    }
    const flag = new AtomicCounter();
    const join = world.spawn(0, talks, flag);
    while (flag.get() === 0);
    assert.deepEqual(await join, [MiB, 1, 'nested']);
  },

  async 'quiesce covers what threads have posted, in order, and does not wait for threads'(world) {
    const stop = new AtomicCounter();
    const talker = world.rank === 0 && world.spawn(0, chatter, stop, { dedicated: true });
    if (world.rank === 0)
      await Promise.all([0, 1].map(() => world.spawn(0, floods, 3000, { dedicated: true })));
    await world.quiesce();
    stop.set(1);
    await talker;
    if (world.rank === 0) return;
    assert.equal(log.length, 6000);
    const next = new Map();
    for (const [thread, i] of log) {
      assert.equal(i, (next.get(thread) ?? 0) % 3000);
      next.set(thread, i + 1);
    }
  },

  async 'a server thread answers on a port until it is closed'(world) {
    const serving = world.rank === 0 && world.spawn(0, server, 'requests');
    const reply = world.port();
    for (let n = 0; n < 300; n++) {
      await world.port('requests').send(0, { n, reply });
      assert.equal((await reply.recv()).value, 2 * n);
    }
    await world.barrier();
    if (world.rank > 0) return;
    world.port('requests').close();
    assert.equal(serving.wait(), 600);
  },

  async 'each message goes to exactly one thread, though receives are cancelled'(world) {
    const expected = Array.from({ length: 3000 }, (_, i) => i);
    if (world.rank === 1) {
      for (const value of [...expected, -1, -1, -1]) {
        await world.port('work').send(0, value);
        if (value % 20 === 0) await sleep(1);
      }
      return;
    }
    const shares = await Promise.all(
      [0, 1, 2].map(() => world.spawn(0, drains, undefined, { dedicated: true })),
    );
    for (const seen of shares)
      assert.deepEqual(
        seen,
        seen.toSorted((a, b) => a - b),
      );
    assert.deepEqual(
      shares.flat().toSorted((a, b) => a - b),
      expected,
    );
  },

  async 'a thread has all of a port, and its leftover receives take nothing'(world) {
    const port = world.port('p');
    if (world.rank === 1) {
      await port.send(0, 'first', { tag: 1 });
      await port.send(0, pattern(MiB), { tag: 2 });
      await world.barrier();
      return port.send(0, 'for main', { tag: 3 });
    }
    assert.equal(await world.spawn(0, receives), 'first');
    await world.barrier();
    assert.equal((await port.recv()).value, 'for main');
  },

  'shared memory is shared within a rank, and copied or refused beyond it': onZero(
    async (world) => {
      const buffer = new SharedArrayBuffer(64);
      const deep = [new Map([['view', new Float64Array(buffer, 16, 2)]])];
      const { made, same } = world
        .spawn(0, fills, { deep, buffer, value: 7, load: pattern(MiB) })
        .wait();
      assert.deepEqual(
        [same, new Uint8Array(buffer)[0], ...new Float64Array(buffer, 8, 4)],
        [true, 7, 0, 7, 7, 0],
      );
      await Promise.all([0, 1, 2].map(() => world.spawn(0, echo, made)));
      (await world.spawn(0, increments, made))[0]++;
      assert.equal(made[0], 2);
      assert.deepEqual([(await world.spawn(1, increments, made))[0], made[0]], [3, 2]);

      const mutex = new Mutex();
      assert.equal((await world.spawn(0, echo, [mutex]))[0], mutex);
      const refused = { code: 'ERR_NOT_CLONEABLE', message: /value\.it is a \w+ .*own rank/ };
      for (const it of [mutex, new Semaphore(1), buffer]) {
        assert.throws(() => world.spawn(1, echo, { it }), refused);
        assert.throws(() => world.post(0, note, { it }), refused);
      }
    },
  ),

  'a thread that loops on test gives up its place, and sees the environment of main': {
    ranks: 1,
    env: ONE,
    async main(world) {
      await world.spawn(0, echo);
      process.env.WORD = 'new';
      assert.equal(await world.spawn(0, polls), 'new');
    },
  },
});
