import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { threadId } from 'node:worker_threads';
import { AtomicCounter, service } from 'inuktitut';
import { cases, compute, sleep } from '../../support/cases.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const square = service('square', (n) => n * n);
const echo = service('echo', (value) => value);
const later = service('later', async (n) => (await Promise.resolve(), n + 1));
const where = service(
  'where',
  (ms, { world, source }) => (compute(ms), [world.rank, source, threadId > 0]),
);
const picky = service('picky', (n) => {
  if (n === 777) throw Object.assign(new RangeError('not this one'), { detail: n });
  return n;
});
const thrower = service('thrower', (value) => {
  throw value;
});
const unsendable = service('unsendable', (n) => ({ n, f: n === 300 ? square.handler : 0 }));
const quitter = service('quitter', (n) => (n === 5 ? process.exit(3) : n));
const nested = service('nested', (n, { world }) => world.map(square, range(n)).wait().length);
const counted = service('counted', ({ counter, ms }) => (compute(ms), counter.add(1)));
const patient = service('patient', (_, { cancelled }) => {
  while (!cancelled()) compute(1);
});
const endless = service('endless', () => compute(Infinity));

let isReleased = false;
const released = service('released', () => isReleased);
/** A negative input lasts until rank 0 says so, however slow the machine is. */
const held = service('held', (n, { world }) => {
  if (n < 0) while (!world.call(0, released).wait()) compute(5);
  return n;
});

const onRank0 = (main) => async (world) => void (world.rank === 0 && (await main(world)));

async function collect(stream) {
  const all = [];
  for await (const each of stream) all.push(each);
  return all;
}

export default cases(import.meta.url, {
  'takes arrays, generators and streams, and keeps their order': onRank0(async (world) => {
    const inputs = range(3000);
    const squares = inputs.map((n) => n * n);
    async function* slowly() {
      for (const n of inputs) yield n % 1000 === 0 ? await sleep(2, n) : n;
    }
    for (const source of [
      inputs,
      inputs.values(),
      Int32Array.from(inputs),
      new Set(inputs),
      slowly(),
    ])
      assert.deepEqual(await world.map(square, source), squares);
    assert.deepEqual(await collect(world.mapStream(square, slowly())), squares);
    assert.deepEqual(await world.map(later, [1, 2, 3]), [2, 3, 4]);
    assert.deepEqual(await world.map(square, []), []);
    assert.deepEqual(await collect(world.mapStream(square, Readable.from([]))), []);
    const values = [
      undefined,
      null,
      'text',
      5n,
      { a: [1] },
      new Map([[1, 2]]),
      new Float64Array(1e5).fill(2),
    ];
    assert.deepEqual(await world.map(echo, values), values);
    assert.deepEqual(await collect(world.mapStream(echo, values)), values);
  }),

  'runs on the threads of every member, and of no other rank': {
    ranks: 3,
    async main(world) {
      const group = await world.split(world.rank === 1 ? undefined : 0);
      if (world.rank !== 2) return;
      const seen = new Set();
      for await (const [rank, source, isOnThread] of group.mapStream(where, Array(5000).fill(5))) {
        assert.deepEqual([source, isOnThread], [2, true]);
        if (seen.add(rank).size === 2) break;
      }
      assert.deepEqual(seen, new Set([0, 2]));
    },
  },

  'a long input holds up no other, in a batch or first of all': onRank0(async (world) => {
    for (const at of [0, 1500]) {
      isReleased = false;
      let count = 0;
      for await (const n of world.mapStream(held, range(2000).with(at, -1), { ordered: false })) {
        assert.equal(n === -1, ++count === 2000);
        isReleased = count === 1999;
      }
    }
    isReleased = false;
    const inputs = range(2000).with(1200, -1);
    const onProgress = (done, total) => (isReleased ||= done === total - 1);
    assert.deepEqual(await world.map(held, inputs, { onProgress }), inputs);
  }),

  async 'works under wait, on every rank at once, and from a thread'(world) {
    assert.deepEqual(world.map(square, range(500)).wait().at(-1), 499 * 499);
    assert.deepEqual(await world.map(nested, [3, 40]), [3, 40]);
    const waiting = world.map(square, Readable.from([4]));
    assert.throws(() => waiting.wait(), { code: 'ERR_WOULD_BLOCK' });
    assert.deepEqual(await waiting, [16]);
  },

  'a failure has the index of its input': onRank0(async (world) => {
    await assert.rejects(world.map(picky, range(5000)), {
      name: 'RangeError',
      index: 777,
      detail: 777,
      stack: /map\.js[^]*at input 777 of the map of "picky" on rank \d$/,
    });
    await assert.rejects(world.map(thrower, ['text']), {
      code: 'ERR_HANDLER_FAILED',
      index: 0,
      cause: 'text',
    });
    await assert.rejects(world.map(echo, range(500).with(400, { f() {} })), {
      code: 'ERR_NOT_CLONEABLE',
      index: 400,
      message: /inputs\[400]\.f is a function/,
    });
    for (const results of [
      () => world.map(unsendable, range(500)),
      () => collect(world.mapStream(unsendable, range(500))),
    ])
      await assert.rejects(results(), { index: 300, message: /results\[300]\.f is a function/ });
    await assert.rejects(world.map(quitter, range(8)), { code: 'ERR_THREAD_DIED', index: 5 });
    await assert.rejects(world.map({ name: 'none', handler() {} }, [1]), {
      code: 'ERR_NOT_CLONEABLE',
    });
    assert.throws(() => world.map((n) => n, [1]), { code: 'ERR_INVALID_ARGUMENT' });
    assert.throws(() => world.mapStream(square, 5), { code: 'ERR_INVALID_ARGUMENT' });
  }),

  'a stream gives what came before a failure, of an input or of the source': onRank0(
    async (world) => {
      let count = 0;
      await assert.rejects(
        async () => {
          for await (const n of world.mapStream(picky, range(5000))) assert.equal(n, count++);
        },
        { index: 777 },
      );
      assert.ok(count > 0 && count <= 777);
      function* broken() {
        yield* range(50);
        throw new Error('no more');
      }
      count = 0;
      await assert.rejects(async () => {
        for await (const _ of world.mapStream(echo, broken())) count++;
      }, /no more/);
      assert.equal(count, 50);
      await assert.rejects(world.map(echo, broken()), /no more/);
    },
  ),

  'a stream reads an endless source only as fast as its loop': onRank0(async (world) => {
    let [read, isClosed] = [0, false];
    function* naturals() {
      try {
        for (;;) yield read++;
      } finally {
        isClosed = true;
      }
    }
    let taken = 0;
    for await (const n of world.mapStream(echo, naturals())) {
      assert.equal(n, taken++);
      // What a stream holds at most, and a full batch for each of up to 8 threads.
      assert.ok(read - taken < 16_384 + 8 * 1024);
      if (taken % 200 === 0) await sleep(5);
      if (taken === 3000) break;
    }
    assert.ok(isClosed);
  }),

  'giving up cancels the rest': {
    ranks: 1,
    async main(world) {
      const counter = new AtomicCounter();
      const inputs = Array.from({ length: 2000 }, () => ({ counter, ms: 5 }));
      const controller = new AbortController();
      const options = { signal: controller.signal, onProgress: () => controller.abort() };
      await assert.rejects(world.map(counted, inputs, options), { code: 'ERR_ABORTED' });
      await assert.rejects(world.map(counted, inputs, options), { code: 'ERR_ABORTED' });
      await assert.rejects(collect(world.mapStream(counted, inputs, options)), {
        code: 'ERR_ABORTED',
      });
      await assert.rejects(world.map(patient, range(9), { timeout: 30 }), { code: 'ERR_TIMEOUT' });
      await assert.rejects(world.map(endless, range(9), { timeout: 30, kill: true }), {
        code: 'ERR_TIMEOUT',
      });
      assert.ok(world.map(counted, inputs).cancel());
      assert.deepEqual(await world.map(square, [3]), [9]);
      assert.ok(counter.get() < 1000);
    },
  },
});
