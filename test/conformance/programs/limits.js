// The limits that have no other place, and memory that is taken away.
import assert from 'node:assert/strict';
import { service } from 'inuktitut';
import { cases, MiB, pattern } from '../../support/cases.js';

const echo = service('echo', (value) => value);
const swell = service('swell', (bytes) => new Uint8Array(bytes));
const sink = service('sink', () => {});

const nest = (levels) => Array.from({ length: levels }).reduce((inner) => [inner], 1);
const transfer = ({ buffer }) => structuredClone(buffer, { transfer: [buffer] });

export default cases(import.meta.url, {
  'a message or a window over its limit is refused, and the job goes on': {
    env: { INUK_MAX_MESSAGE: '1M', INUK_MAX_WINDOW: '2MiB', INUK_MAX_DEPTH: '40' },
    async main(world) {
      const other = 1 - world.rank;
      const tooLarge = { code: 'ERR_TOO_LARGE', message: /limit is 1048576.*INUK_MAX_MESSAGE/ };
      const data = new Uint8Array(MiB + 1);
      for (const value of [data, { data }, 'x'.repeat(MiB + 1)]) {
        assert.throws(() => world.post(other, sink, value), tooLarge);
        assert.throws(() => world.port('p').send(other, value), tooLarge);
        assert.throws(() => world.spawn(other, sink, value), tooLarge);
      }
      await assert.rejects(world.call(other, swell, MiB + 1), tooLarge);
      assert.equal((await world.call(other, swell, MiB)).length, MiB);

      assert.throws(() => world.post(other, sink, nest(41)), {
        code: 'ERR_TOO_DEEP',
        message: /40.*INUK_MAX_DEPTH/,
      });
      assert.deepEqual(await world.call(other, echo, nest(40)), nest(40));

      await assert.rejects(world.window(Uint8Array, 2 * MiB + world.rank), {
        code: 'ERR_TOO_LARGE',
        message: /rank 1 cannot have 2097153 bytes.*INUK_MAX_WINDOW/,
      });
      assert.equal((await world.window(Uint8Array, 2 * MiB)).local.length, 2 * MiB);
    },
  },

  'nesting can be raised as far as the stack holds': {
    env: { INUK_MAX_DEPTH: '1000000' },
    async main(world) {
      let value = await world.call(1 - world.rank, echo, nest(1800));
      for (let level = 0; level < 1800; level++) [value] = value;
      assert.equal(value, 1);
      assert.throws(() => world.post(0, sink, nest(200_000)), {
        code: 'ERR_TOO_DEEP',
        message: /--stack-size/,
      });
    },
  },

  'a wider window lets more posts finish at once': {
    env: { INUK_POST_WINDOW: '16M' },
    async main(world) {
      const flag = await world.window(Int32Array, 1);
      // Rank 1 handles nothing until it is told, by a way that needs no handler.
      while (world.rank === 1 && Atomics.load(flag.local, 0) === 0);
      if (world.rank === 1) return;
      const posts = Array.from({ length: 400 }, () => world.post(1, sink, pattern(MiB / 16)));
      await posts[240];
      assert.equal(posts[399].test(), false);
      await flag.fetchAdd(1, 0, 1);
      await Promise.all(posts);
    },
  },

  'an array that has been transferred, or cut off by a resize, is refused': async (world) => {
    const window = await world.window(Uint8Array, 8);
    const detached = new Uint8Array(8);
    transfer(detached);
    const shrunk = new Uint8Array(new ArrayBuffer(8, { maxByteLength: 8 }), 0, 8);
    shrunk.buffer.resize(4);
    for (const gone of [detached, shrunk]) {
      assert.throws(() => world.post(1, sink, gone), { code: 'ERR_NOT_CLONEABLE' });
      assert.throws(() => world.post(1, sink, { gone }), { code: 'ERR_NOT_CLONEABLE' });
      for (const use of [
        () => window.put(1, 0, gone),
        () => window.get(1, 0, gone),
        () => window.accumulate(1, 0, gone, 'sum'),
        () => world.allreduce(gone, 'sum'),
      ])
        assert.throws(use, { code: 'ERR_DETACHED' });
    }
    assert.equal(await world.allreduce(1, 'sum'), 2);
  },

  'a resizable array that shrinks while it is lent arrives whole': async (world) => {
    const port = world.port('p');
    if (world.rank === 1) return assert.deepEqual((await port.recv()).value, pattern(4 * MiB));
    const lent = new Uint8Array(new ArrayBuffer(4 * MiB, { maxByteLength: 4 * MiB }));
    lent.set(pattern(4 * MiB));
    const sent = port.send(1, lent, { borrow: true });
    lent.buffer.resize(0);
    await sent;
  },

  async 'a get whose array is transferred meanwhile has its data, or fails'(world) {
    const window = await world.window(Int32Array, 1);
    window.local[0] = 7;
    await window.fence();
    const into = new Int32Array(1);
    const got = window.get(1 - world.rank, 0, into);
    const moved = new Int32Array(transfer(into));
    await got.then(
      () => assert.equal(moved[0], 7),
      ({ code }) => assert.equal(code, 'ERR_DETACHED'),
    );
    await window.free();
  },

  'a small allreduce whose array is transferred meanwhile fails': {
    fails: /ERR_DETACHED/,
    async main(world) {
      const port = world.port('go');
      const into = Float64Array.of(1, 2);
      if (world.rank === 1) await port.recv();
      const sum = world.allreduce(into, 'sum', { into });
      if (world.rank === 0) void port.send(1, transfer(into).byteLength);
      await sum;
    },
  },

  'a transfer of lent memory is never silent': {
    fails: /ERR_DETACHED/,
    async main(world) {
      const port = world.port('p');
      if (world.rank === 1) return void (await port.recv());
      const lent = pattern(4 * MiB);
      const sent = port.send(1, lent, { borrow: true });
      globalThis.kept = transfer(lent);
      await sent;
    },
  },
});
