import assert from 'node:assert/strict';
import { service } from 'inuktitut';
import { cases, MiB, pattern, sleep } from '../../support/cases.js';

const increments = service('increments', (window) => {
  for (let i = 0; i < 200; i++) window.fetchAdd(0, 0, 1).wait();
  assert.throws(() => window.fence(), { code: 'ERR_MAIN_THREAD_ONLY' });
  void window.put(1, 1, Int32Array.of(5));
  window.local[2] = 6;
  return window;
});
let kept;
const keeps = service('keeps', (window) => void (kept = { window, view: window.local }));
const usesKept = service(
  'usesKept',
  (rank) => (kept.view.fill(1), kept.window.put(rank, 0, Int32Array.of(1))),
);
const keepsLock = service('keepsLock', (window) => window.lock(1).wait());

export default cases(import.meta.url, {
  'puts and gets reach parts of any length, on any rank': {
    ranks: 3,
    async main(world) {
      const window = await world.window(Uint8Array, world.rank * 2 * MiB);
      assert.deepEqual(window.local, new Uint8Array(world.rank * 2 * MiB));
      await window.fence();
      const data = pattern(MiB + 1, 1);
      if (world.rank === 0) {
        for (const rank of [1, 2]) void window.put(rank, 3, data);
        data.fill(0);
        await window.put(0, 0, new Uint8Array(0));
      }
      await window.fence();
      if (world.rank > 0) assert.deepEqual(window.local.slice(3, MiB + 4), data);
      const into = new Uint8Array(MiB + 1);
      assert.equal(window.get(2, 3, into).wait(), into);
      assert.deepEqual(into, pattern(MiB + 1, 1));
      await window.free();
    },
  },

  async 'a layout spreads an access out at its target'(world) {
    const window = await world.window(Float64Array, 100_000);
    const other = 1 - world.rank;
    await window.put(other, 1, Float64Array.of(1, 2, 3, 4, 5), { block: 2, stride: 3 });
    const column = new Float64Array(30_000).map((_, i) => i);
    await window.put(other, 10, column, { stride: 3 });
    assert.deepEqual(await window.get(other, 10, new Float64Array(30_000), { stride: 3 }), column);
    assert.deepEqual(
      [...(await window.get(other, 1, new Float64Array(4), { block: 3, stride: 6 }))],
      [1, 2, 0, 5],
    );
    await window.fence();
    assert.deepEqual([...window.local.subarray(0, 9)], [0, 1, 2, 0, 3, 4, 0, 5, 0]);
    assert.equal(window.local[10 + 3 * 29_999], 29_999);
  },

  'atomics are atomic among all origins, the target included': {
    ranks: 3,
    async main(world) {
      for (const type of [Int32Array, Float64Array, BigInt64Array, Int16Array]) {
        const of = type === BigInt64Array ? BigInt : Number;
        const window = await world.window(type, 20_002);
        const tickets = await Promise.all(
          Array.from({ length: 1000 }, () => window.fetchAdd(0, 0, of(1))),
        );
        for (let done = 0, guess = of(0); done < 100;) {
          const found = window.compareExchange(0, 1, guess, guess + of(1)).wait();
          if (found === guess) done++;
          guess = found;
        }
        for (let i = 0; i < 10; i++)
          void window.accumulate(0, 2, new type(20_000).fill(of(2)), 'sum');
        await window.accumulate(1, 0, type.of(of(world.rank)), 'max');
        await window.fence();
        assert.equal(new Set((await world.allgather(tickets)).flat()).size, 3000);
        if (world.rank === 0)
          assert.deepEqual(
            window.local,
            new type(20_002).fill(of(60)).fill(of(300), 1, 2).fill(of(3000), 0, 1),
          );
        if (world.rank === 1) assert.equal(window.local[0], of(2));
        await window.free();
      }
    },
  },

  async "accesses and locks finish while the target's JavaScript spins"(world) {
    const window = await world.window(Int32Array, MiB);
    if (world.rank === 1) {
      while (Atomics.load(window.local, 0) === 0);
      return assert.equal(window.local[MiB - 1], 9);
    }
    await sleep(20);
    await window.lock(1);
    await window.put(1, 1, new Int32Array(MiB - 1).fill(7));
    assert.equal(await window.fetchAdd(1, MiB - 1, 2), 7);
    assert.deepEqual([...(await window.get(1, MiB - 2, new Int32Array(2)))], [7, 9]);
    await window.unlock(1);
    await window.put(1, 0, Int32Array.of(1));
  },

  'a lock excludes, and releasing it waits for the accesses': {
    ranks: 3,
    async main(world) {
      const window = await world.window(Int32Array, 1);
      const bump = async () => {
        for (let i = 0; i < 50; i++) {
          await window.lock(0);
          const [count] = await window.get(0, 0, new Int32Array(1));
          void window.put(0, 0, Int32Array.of(count + 1));
          await window.unlock(0);
        }
      };
      await Promise.all([bump(), bump()]);
      await world.barrier();
      await window.lock(0, { shared: true });
      assert.deepEqual([...(await window.get(0, 0, new Int32Array(1)))], [300]);
      await world.barrier();
      await assert.rejects(window.lock(0, { timeout: 10 }), { code: 'ERR_TIMEOUT' });
      assert.throws(() => window.lock(0).wait(), { code: 'ERR_WOULD_BLOCK' });
      await window.unlock(0);
      assert.throws(() => window.unlock(0), { code: 'ERR_NOT_HELD' });
      window.lock(0).wait();
      window.unlock(0).wait();
    },
  },

  async 'an access out of bounds or of the wrong type throws at the origin'(world) {
    const window = await world.window(Float64Array, 4 + world.rank);
    const two = new Float64Array(2);
    const outside = [
      () => window.put(1, 4, two),
      () => window.get(0, -1, two),
      () => window.put(1, 0, two, { stride: 5 }),
      () => window.fetchAdd(0, 4, 1),
    ];
    for (const access of outside)
      assert.throws(access, { code: 'ERR_OUT_OF_BOUNDS', message: /rank \d's part has \d/ });
    const wrong = [
      () => window.put(1, 0, new Float32Array(1)),
      () => window.put(1, 0.5, two),
      () => window.put(1, 0, two, { block: 2, stride: 1 }),
      () => window.fetchAdd(1, 0, 1n),
      () => window.accumulate(1, 0, two, 'xor'),
      () => world.window(Array, 1),
      () => world.window(Int8Array, -1),
    ];
    for (const access of wrong) assert.throws(access, { code: 'ERR_INVALID_ARGUMENT' });
    assert.throws(() => window.get(2, 0, two), { code: 'ERR_INVALID_RANK' });
    assert.throws(() => world.allgather(window), /a Window \(shared only/);
  },

  async 'a freed window is an error, and its old views are empty'(world) {
    const window = await world.window(Uint8Array, MiB);
    const old = window.local.fill(3);
    const port = world.port('p', { capacity: 0 });
    const sends = [0, 1].map(() => port.send(world.rank, old, { borrow: true }));
    await window.free();
    const uses = [
      () => window.local,
      () => window.put(0, 0, pattern(1)),
      () => window.lock(0),
      () => window.fence(),
      () => window.free(),
    ];
    for (const use of uses) assert.throws(use, { code: 'ERR_FREED' });
    // There the memory is a SharedArrayBuffer, which cannot be taken away.
    if (process.env.INUK_TRANSPORT !== 'ws') assert.throws(() => old.fill(1), TypeError);
    for (const send of sends)
      assert.deepEqual([(await port.recv()).value[MiB - 1], await send], [3, undefined]);
  },

  async 'a window of a group uses its ranks'(world) {
    const group = await world.split(0, -world.rank);
    const window = await group.window(Int32Array, 1);
    await window.put(1 - group.rank, 0, Int32Array.of(world.rank + 10));
    await window.fence();
    assert.equal(window.local[0], 11 - world.rank);
  },

  'a window can be passed to a thread of its rank': {
    env: { INUK_THREADS: '1' },
    async main(world) {
      const window = await world.window(Int32Array, 3);
      assert.equal(await world.spawn(world.rank, increments, window), window);
      await window.fence();
      assert.deepEqual([...window.local], world.rank === 0 ? [400, 0, 6] : [0, 5, 6]);
      await assert.rejects(world.spawn(world.rank, keepsLock, window), {
        code: 'ERR_LOCK_ABANDONED',
      });
      await window.lock(1);
      await window.unlock(1);
      await world.spawn(world.rank, keeps, window);
      await window.free();
      for (const rank of [0, 1])
        await assert.rejects(world.spawn(world.rank, usesKept, rank), { code: 'ERR_FREED' });
    },
  },
});
