// Loops long enough for the direct path to open, with whatever must make it step aside.
import assert from 'node:assert/strict';
import { service } from 'inuktitut';
import { cases, pattern, sleep } from '../../support/cases.js';

const ROUNDS = 60;
const echo = service('echo', (value) => value);
const seen = [];
const note = service('note', (value) => void seen.push(value));

async function pingpong(port, { rank }, rounds = ROUNDS) {
  for (let i = 0; i < rounds; i++) {
    if (rank === 0) await port.send(1, i);
    assert.equal((await port.recv({ from: 1 - rank })).value, i);
    if (rank === 1) await port.send(0, i);
  }
}

/** Values that share a first key or a type, and that change their schemas on the way. */
function valueOf(i) {
  const twice = { x: i };
  return [
    { id: i, name: `é${'\ud800'.repeat(i % 3)}`, at: [i / 3, -0], ok: i % 2 === 0 },
    { id: i, name: i % 50 === 49 ? undefined : 'b', at: Array(i % 4).fill(NaN), ok: null },
    { id: i % 70 === 69 ? 1n : i },
    i % 40 === 39 ? [twice, twice] : [{ x: i }, { x: -i }],
    'x'.repeat(i % 60 === 59 ? 10_000 : i),
    [i, 'a', true],
    i % 2 === 0,
  ][i % 7];
}

function assertArrived(value, i) {
  const sent = valueOf(i);
  assert.deepEqual(value, sent);
  if (Array.isArray(sent)) assert.equal(value[0] === value[1], sent[0] === sent[1]);
}

async function sendsSmallObjects(world) {
  const port = world.port('objects');
  for (let i = 0; i < 600; i++) {
    if (world.rank === 0) await port.send(1, valueOf(i));
    else assertArrived((await port.recv()).value, i);
    assertArrived(await world.call(1 - world.rank, echo, valueOf(i)), i);
    assertArrived(await world.broadcast(valueOf(i), { root: i % 2 }), i);
  }
}

export default cases(import.meta.url, {
  'small objects arrive whole, however their schemas change': sendsSmallObjects,
  'small objects arrive whole where code may not be generated': {
    nodeArgs: ['--disallow-code-generation-from-strings'],
    main: sendsSmallObjects,
  },

  async 'arrays of every type and middling size arrive, with and without into'(world) {
    const port = world.port('arrays');
    const types = [Uint8Array, Uint8ClampedArray, Int16Array, Float32Array, BigInt64Array, Buffer];
    // On either side of each size at which an array takes another way.
    const sizes = [8, 64, 72, 16_376, 16_384, 66_560, 66_568, 524_288, 524_296];
    const arrayOf = (type, { buffer }) =>
      type === Buffer ? Buffer.from(buffer) : new type(buffer);
    for (const [seed, bytes] of sizes.entries()) {
      for (const type of types) {
        const sent = arrayOf(type, pattern(bytes, seed));
        const roomy = arrayOf(type, new Uint8Array(bytes + 8));
        for (const into of [undefined, arrayOf(type, new Uint8Array(bytes)), roomy]) {
          if (world.rank === 0) await port.send(1, sent, { borrow: into === roomy });
          else {
            const { value } = await port.recv({ into });
            assert.deepEqual(value, sent);
            assert.ok(into ? value.buffer === into.buffer : value.buffer.byteLength === bytes);
          }
          await world.barrier();
        }
      }
    }
  },

  async 'a copy is right at every offset between two arrays'(world) {
    const port = world.port('offsets');
    const length = 150_000;
    const [out, into] = [pattern(length + 4096), new Uint8Array(length + 4096)];
    // Arrays are 16-byte aligned, so one of these is the offset that native/base/copy.h goes round.
    for (let offset = 0; offset < 4096; offset += 16) {
      if (world.rank === 0) await port.send(1, out.subarray(0, length), { borrow: true });
      else {
        const { value } = await port.recv({ into: into.fill(0).subarray(offset, offset + length) });
        assert.equal(Buffer.compare(value, out.subarray(0, length)), 0);
      }
    }
  },

  async 'timers run during loops of receives and of collectives'(world) {
    const port = world.port('ball');
    const loops = [() => pingpong(port, world), () => world.barrier()];
    for (const loop of loops) {
      let hasFired = false;
      setTimeout(() => (hasFired = true), 20);
      while (!(await world.allreduce(Number(hasFired), 'min'))) await loop();
    }
  },

  async 'timers run during a loop that both awaits and waits'(world) {
    const window = await world.window(Int32Array, 1);
    const [port, cell] = [world.port('mixed'), new Int32Array(1)];
    const loops = [
      async () => {
        await window.put(world.rank, 0, cell);
        window.get(world.rank, 0, cell).wait();
      },
      async () => {
        await port.send(world.rank, 1);
        port.recv().wait();
      },
      async () => {
        port.send(world.rank, 1).wait();
        await port.recv();
      },
    ];
    for (const loop of loops) {
      const timer = { hasFired: false };
      setTimeout(() => (timer.hasFired = true), 5);
      while (!timer.hasFired) await loop();
    }
    await window.free();
  },

  async 'receives that follow a wait() finish in order'(world) {
    const port = world.port('three');
    for (let round = 0; round < 300; round++) {
      if (world.rank === 0) for (const value of [1, 2, 3]) await port.send(1, value);
      else {
        port.recv().wait();
        const order = [];
        const take = async () => order.push((await port.recv()).value);
        await Promise.all([take(), take()]);
        assert.deepEqual(order, [2, 3]);
      }
      await world.barrier();
    }
  },

  async 'a post is handled before a later message to a port is received'(world) {
    const port = world.port('after');
    for (let i = 0; i < 10 * ROUNDS; i++) {
      if (world.rank === 0) {
        if (i % 5 === 4) void world.post(1, note, i);
        await port.send(1, i);
      } else {
        const receive = port.recv({ from: 0 });
        assert.equal((i % 3 === 0 ? receive.wait() : await receive).value, i);
        assert.ok(seen.length >= Math.floor((i + 1) / 5));
      }
    }
  },

  async 'an earlier receive, and a waiting message, come before the next frame'(world) {
    const port = world.port('order');
    for (let round = 0; round < 10; round++) {
      await pingpong(port, world, 20);
      if (world.rank === 0) {
        await world.barrier();
        for (const [value, tag] of [1, 2, 7, 3].entries()) await port.send(1, value, { tag });
      } else {
        const early = port.recv({ tag: 1 });
        await world.barrier();
        const later = [await port.recv({ tag: 7 }), await port.recv(), await port.recv()];
        assert.deepEqual(
          [await early, ...later].map(({ value }) => value),
          [0, 2, 1, 3],
        );
      }
    }
  },

  async 'mistakes are refused in the middle of a loop, and lose nothing'(world) {
    const port = world.port('mistakes');
    const peer = 1 - world.rank;
    const invalid = { code: 'ERR_INVALID_ARGUMENT' };
    await pingpong(port, world);
    assert.throws(() => port.send(peer, 1, { tag: 0.5 }), invalid);
    assert.throws(() => port.send(peer, () => {}), { code: 'ERR_NOT_CLONEABLE' });
    assert.throws(() => port.send(2, 1), { code: 'ERR_INVALID_RANK' });
    assert.throws(() => port.recv({ from: 2 }), { code: 'ERR_INVALID_RANK' });
    assert.throws(() => port.recv({ into: [] }), invalid);
    for (const length of [4, 20_000]) {
      await port.send(peer, new Float64Array(length).fill(world.rank));
      await assert.rejects(port.recv({ into: new Float64Array(3) }), {
        code: 'ERR_INTO_TOO_SMALL',
      });
      await assert.rejects(port.recv({ into: new Int8Array(1e6) }), { code: 'ERR_INTO_TYPE' });
      assert.deepEqual((await port.recv()).value, new Float64Array(length).fill(peer));
    }
    await world.barrier();
    const unmatched = port.recv({ tag: 9 });
    assert.ok(unmatched.cancel());
    await pingpong(port, world);
    await world.barrier();
    port.close();
    await assert.rejects(port.recv(), { code: 'ERR_PORT_CLOSED' });
  },

  'a receive from any source names each of several senders': {
    ranks: 4,
    async main(world) {
      const group = await world.split(0, -world.rank);
      const port = group.port('many');
      if (group.rank > 0) {
        for (let i = 0; i < 500; i++) await port.send(0, group.rank, { tag: i });
        return;
      }
      await sleep(5);
      const next = [0, 0, 0, 0];
      for (let i = 0; i < 1500; i++) {
        const { value, source, tag } = await port.recv();
        assert.deepEqual([value, tag], [source, next[source]++]);
      }
    },
  },

  async 'what is started just after the rank has gone idle is completed by a late peer'(world) {
    const port = world.port('late');
    await pingpong(port, world);
    const steps = [
      () => (world.rank === 0 ? port.send(1, 0) : port.recv({ from: 0 })),
      () => world.barrier(),
      () => world.allreduce(1, 'sum'),
      () => world.broadcast(0, { root: 0 }),
    ];
    // The progress engine sleeps after five idle turns of the event loop, and its slice lasts 1 ms.
    for (let turns = 4; turns < 12; turns++) {
      for (const step of steps) {
        if (world.rank === 0) await sleep(5);
        else for (let i = 0; i < turns; i++) await new Promise(setImmediate);
        await step();
      }
    }
  },

  async 'a collective that differs after many that agreed is an error on both ranks'(world) {
    for (let i = 0; i < ROUNDS; i++) assert.equal(await world.allreduce(i, 'sum'), 2 * i);
    await assert.rejects(world.allreduce(1, world.rank === 0 ? 'sum' : 'max'), {
      code: 'ERR_COLLECTIVE_MISMATCH',
    });
  },

  'small accesses to a window are exact, checked and atomic': {
    ranks: 3,
    async main(world) {
      const window = await world.window(Int32Array, 8);
      const right = (world.rank + 1) % world.size;
      for (let i = 0; i < 300; i++) {
        await window.put(right, 1, Int32Array.of(i, -i));
        assert.deepEqual(await window.get(right, 1, new Int32Array(2)), Int32Array.of(i, -i));
        await window.fetchAdd(0, 0, 1);
      }
      assert.throws(() => window.put(right, 7, new Int32Array(2)), { code: 'ERR_OUT_OF_BOUNDS' });
      await window.fence();
      assert.equal(await window.fetchAdd(0, 0, 0), 900);
      await window.free();
      assert.throws(() => window.put(right, 0, new Int32Array(1)), { code: 'ERR_FREED' });
    },
  },
});
