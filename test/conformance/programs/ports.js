import assert from 'node:assert/strict';
import { service } from 'inuktitut';
import { cases, MiB, pattern, sleep } from '../../support/cases.js';

const answer = service('answer', ({ reply, n }, { source }) => void reply.send(source, n * 2));

async function collect(port) {
  const values = [];
  for await (const { value } of port) values.push(value);
  return values;
}

export default cases(import.meta.url, {
  async 'a message has its value, source and tag'(world) {
    const port = world.port('p');
    assert.equal(world.port('p'), port);
    assert.equal(port.name, 'p');
    const other = 1 - world.rank;
    await port.send(other, 'plain');
    await port.send(other, { n: 1 }, { tag: -(2 ** 40) });
    assert.deepEqual(await port.recv(), { value: 'plain', source: other, tag: 0 });
    assert.deepEqual(await port.recv(), { value: { n: 1 }, source: other, tag: -(2 ** 40) });
    await port.send(world.rank, 'self');
    assert.equal(port.recv({ from: world.rank }).wait().value, 'self');
  },

  'receives match by source and tag, oldest first': {
    ranks: 3,
    async main(world) {
      const port = world.port('p');
      if (world.rank > 0) for (const tag of [1, 2, 1]) await port.send(0, world.rank, { tag });
      await world.quiesce();
      if (world.rank > 0) return;
      const next = async (match) => Object.values(await port.recv(match)).slice(1);
      assert.deepEqual(await next({ from: 2, tag: 2 }), [2, 2]);
      assert.deepEqual(await next({ tag: 2 }), [1, 2]);
      assert.deepEqual(await next({ from: 1 }), [1, 1]);
      assert.deepEqual(await next({ from: 1 }), [1, 1]);
      assert.deepEqual(
        [await next(), await next()],
        [
          [2, 1],
          [2, 1],
        ],
      );
    },
  },

  async 'ports do not share messages'(world) {
    await world.port('a').send(1, 'for a');
    await world.port('b').send(1, 'for b');
    if (world.rank === 0) return;
    for (const name of ['b', 'a', 'b', 'a']) {
      assert.equal((await world.port(name).recv()).value, `for ${name}`);
    }
  },

  async '100,000 messages or receives wait, and match in any order'(world) {
    const count = 100_000;
    const port = world.port('p');
    const tags = Array.from({ length: count }, (_, i) => count - 1 - i);
    const send = () => world.rank === 0 && tags.forEach((_, tag) => port.send(1, tag, { tag }));
    const values = async (receives) => (await Promise.all(receives)).map(({ value }) => value);
    send();
    await world.quiesce();
    const receives = world.rank === 1 ? [...tags, ...tags].map((tag) => port.recv({ tag })) : [];
    await world.barrier();
    send();
    if (world.rank === 1) assert.deepEqual(await values(receives), [...tags, ...tags]);
  },

  async 'receives of waiting messages finish in the order of the messages'(world) {
    const port = world.port('p');
    const expected = Array.from({ length: 50_000 }, (_, i) => i);
    for (const i of expected) void port.send(world.rank, i);
    await world.quiesce();
    const seen = [];
    await Promise.all(expected.map(() => port.recv().then(({ value }) => seen.push(value))));
    assert.deepEqual(seen, expected);
  },

  async 'probe shows the first match and leaves it'(world) {
    const port = world.port('p');
    if (world.rank === 0) {
      await port.send(1, 'text', { tag: 1 });
      await port.send(1, new Float32Array(3), { tag: 2 });
      return port.send(1, new Float64Array(MiB), { tag: 3 });
    }
    while (!port.probe({ tag: 3 }));
    assert.deepEqual(port.probe(), { source: 0, tag: 1 });
    assert.deepEqual(port.probe({ tag: 2 }), { source: 0, tag: 2, length: 3 });
    assert.deepEqual(port.probe({ from: 0, tag: 3 }), { source: 0, tag: 3, length: MiB });
    assert.equal(port.probe({ from: 1 }), undefined);
    for (const tag of [1, 2, 3]) assert.equal((await port.recv()).tag, tag);
  },

  async 'into receives in place, whether the message or the receive comes first'(world) {
    const port = world.port('p');
    for (const type of [Uint8Array, Float64Array, Int16Array]) {
      for (const length of [0, 1, 17, 3000, 300_000]) {
        for (const early of [true, false]) {
          const sent = type.from(pattern(length, 1));
          const memory = new type(length + 4).fill(9);
          const into = memory.subarray(1);
          const first = early && port.recv({ into });
          await world.barrier();
          await port.send(1 - world.rank, sent);
          if (!early) await world.quiesce();
          const { value } = await (first || port.recv({ into }));
          assert.deepEqual(value, sent);
          assert.equal(value.buffer, memory.buffer);
          assert.deepEqual([memory[0], memory[length + 1]], [9, 9]);
        }
      }
    }
  },

  async 'an into that is too small or of another type is an error, and loses nothing'(world) {
    const port = world.port('p');
    for (const length of [10, MiB]) {
      const waiting = port.recv({ into: new Uint8Array(9) });
      void port.send(world.rank, pattern(length));
      await assert.rejects(waiting, {
        code: 'ERR_INTO_TOO_SMALL',
        message: RegExp(`9.*${length}`),
      });
      await assert.rejects(port.recv({ into: new Int8Array(length) }), {
        code: 'ERR_INTO_TYPE',
        message: /Int8Array.*Uint8Array/,
      });
      assert.ok((await port.recv({ into: Buffer.alloc(length) })).value.equals(pattern(length)));
    }
    await port.send(world.rank, 'text');
    await assert.rejects(port.recv({ into: new Uint8Array(9) }), { code: 'ERR_INTO_TYPE' });
    assert.equal((await port.recv()).value, 'text');
  },

  'bad arguments are errors'(world) {
    const port = world.port('p');
    const invalid = { code: 'ERR_INVALID_ARGUMENT' };
    assert.throws(() => port.recv({ into: [] }), invalid);
    assert.throws(() => port.recv({ tag: 'x' }), invalid);
    assert.throws(() => port.recv({ timeout: -1 }), invalid);
    assert.throws(() => port.recv({ signal: {} }), invalid);
    assert.throws(() => port.send(0, 1, { tag: 0.5 }), invalid);
    assert.throws(() => port.recv({ from: 2 }), { code: 'ERR_INVALID_RANK' });
    assert.throws(() => port.recv(1), invalid);
    assert.throws(() => port.send(0, 1, 7), invalid);
    assert.throws(() => world.port(7), invalid);
    assert.throws(() => world.port('p', { capacity: NaN }), invalid);
  },

  async 'an anonymous port travels, and is answered on'(world) {
    const [one, other] = [world.port(), world.port()];
    await world.post(1, answer, { reply: other, n: 2 });
    await world.post(1, answer, { reply: one, n: 1 });
    assert.deepEqual([(await one.recv()).value, (await other.recv()).value], [2, 4]);
  },

  'a port for each reply does not grow the process': {
    nodeArgs: ['--expose-gc'],
    async main(world) {
      const kept = world.port();
      const heap = [];
      const ask = async (n) => {
        const reply = n % 3000 === 0 ? kept : world.port(n % 2 ? `${world.rank}.${n}` : undefined);
        await world.post(1 - world.rank, answer, { reply, n });
        assert.equal((await reply.recv()).value, 2 * n);
        if (reply !== kept) reply.close();
      };
      // Several at a time, since a round trip is slow on a crowded machine.
      for (let n = 0; n <= 18_000; n += 20) {
        await Promise.all(Array.from({ length: 20 }, (_, i) => ask(n + i)));
        if (n % 9000 === 0) heap.push((globalThis.gc(), process.memoryUsage().heapUsed));
      }
      // The limit is 350 bytes a round. A port that stayed would take more.
      assert.ok(heap[2] - heap[0] < 6 * MiB, `the heap went ${heap}`);
    },
  },

  async 'iteration ends on close, once the waiting messages are taken'(world) {
    const port = world.port('p');
    const idle = world.port('idle');
    const waiting = [collect(idle), assert.rejects(idle.recv(), { code: 'ERR_PORT_CLOSED' })];
    for (const value of [1, pattern(MiB), 3]) await port.send(1 - world.rank, value);
    await world.quiesce();
    port.close();
    idle.close();
    assert.deepEqual(await collect(port), [1, pattern(MiB), 3]);
    assert.deepEqual(await Promise.all(waiting), [[], undefined]);
    await assert.rejects(port.recv(), { code: 'ERR_PORT_CLOSED' });
  },

  async 'leaving an iteration loses no message'(world) {
    const port = world.port('p');
    for (const value of [1, 2]) await port.send(world.rank, value);
    for await (const { value } of port) if (value === 1) break;
    assert.equal((await port.recv()).value, 2);
  },

  'an arrival at a closed port fails the job': {
    fails: /ERR_PORT_CLOSED: rank 0 sent a message to port "p"/,
    async main(world) {
      if (world.rank === 1) world.port('p').close();
      await world.barrier();
      if (world.rank === 0) await world.port('p').send(1, 1);
    },
  },

  async 'a cancelled receive loses no message'(world) {
    const port = world.port('p');
    const count = 2000;
    const size = (i) => (i % 50 === 0 ? 100_000 : 1);
    if (world.rank === 0) {
      for (let i = 0; i < count; i++) {
        await port.send(1, new Int32Array(size(i)).fill(i));
        if (i % 100 === 0) await sleep(1);
      }
      return;
    }
    for (let i = 0; i < count;) {
      const receive = port.recv();
      receive.test();
      if (receive.cancel()) await assert.rejects(receive, { code: 'ERR_CANCELLED' });
      else assert.equal((await receive).value[0], i++);
    }
  },

  'a token goes round more ranks than there are cores': {
    ranks: 8,
    async main(world) {
      const port = world.port('ring');
      const next = (world.rank + 1) % world.size;
      if (world.rank === 0) await port.send(next, 0);
      for (let lap = 0; lap < 200; lap++) {
        const { value } = lap % 2 === 0 ? await port.recv() : port.recv().wait();
        assert.equal(value, lap * 8 + ((world.rank + 7) % 8));
        if (world.rank > 0 || lap < 199) await port.send(next, value + 1);
      }
    },
  },

  async 'a small message does not finish before a large one that was matched first'(world) {
    const port = world.port('p');
    await port.send(1 - world.rank, pattern(8 * MiB), { tag: 1 });
    await port.send(1 - world.rank, 'small', { tag: 2 });
    await world.quiesce();
    const tags = [];
    await Promise.all([0, 1].map(async () => tags.push((await port.recv()).tag)));
    assert.deepEqual(tags, [1, 2]);
  },
});
