// Registered classes, and what only postMessage can carry.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { createHmac, createSecretKey } from 'node:crypto';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import { registerClass, service } from 'inuktitut';
import { cases, pattern, sleep } from '../../support/cases.js';

class Vec {
  x = 3;
  length() {
    return this.x;
  }
}
class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}
class Refused extends TypeError {
  name = 'Refused';
  status = 403;
}
class Local {}
registerClass(Vec);
registerClass(Refused);
registerClass(Money, { encode: ({ cents }) => cents, decode: (cents) => new Money(cents) });

const echo = service('echo', (value) => value);
const refuse = service('refuse', () => {
  throw new Refused('no');
});
const makeLocal = service('makeLocal', () => (registerClass(Local), new Local()));
const use = service('use', ({ memory, module, key, port, bytes }) => {
  new Uint8Array(memory.buffer)[0] = 42;
  port.postMessage(createHmac('sha256', key).digest('hex'));
  return { port, exports: WebAssembly.Module.exports(module), bytes };
});
const storage = new AsyncLocalStorage();
const peek = service('peek', () => storage.getStore());

export default cases(import.meta.url, {
  async 'instances keep their class in calls, spawns, maps and collectives'(world) {
    const peer = 1 - world.rank;
    const value = { vec: new Vec(), money: new Money(5), large: pattern(1e5) };
    const check = ({ vec, money }) => assert.deepEqual([vec.length(), money.cents], [3, 5]);
    check(await world.call(peer, echo, value));
    check(await world.spawn(peer, echo, value));
    (await world.map(echo, [value, value, value])).forEach(check);
    (await world.allgather(value)).forEach(check);
    for (const failing of [() => world.call(peer, refuse), () => world.map(refuse, [1])])
      await assert.rejects(failing, (error) => error instanceof Refused && error.status === 403);
  },

  async 'a class that only the sender knows fails that call alone'(world) {
    if (world.rank === 1) return;
    await assert.rejects(world.call(1, makeLocal), {
      code: 'ERR_UNKNOWN_CLASS',
      message: /"Local"/,
    });
    assert.deepEqual(await world.call(1, echo, new Local()), {});
  },

  async 'a spawn within a rank takes what postMessage takes'(world) {
    const memory = new WebAssembly.Memory({ initial: 1, maximum: 1, shared: true });
    const module = new WebAssembly.Module(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0));
    const key = createSecretKey('secret');
    const { port1, port2: port } = new MessageChannel();
    const bytes = pattern(64).subarray(8);
    const arg = { memory, module, key, port, bytes };
    assert.throws(() => world.spawn(world.rank, use, arg), {
      code: 'ERR_NOT_CLONEABLE',
      message: /transfer/,
    });
    assert.throws(
      () => world.spawn(world.rank, use, arg, { transfer: [bytes] }),
      /Give its `buffer`/,
    );
    for (const each of [memory, module, key, port])
      assert.throws(() => world.spawn(1 - world.rank, echo, [each]), /value\[0] is .* own rank/);
    const result = await world.spawn(world.rank, use, arg, { transfer: [port, bytes.buffer] });
    assert.deepEqual([new Uint8Array(memory.buffer)[0], bytes.length], [42, 0]);
    assert.deepEqual([result.exports, result.bytes], [[], pattern(64).subarray(8)]);
    assert.equal(receiveMessageOnPort(port1).message, createHmac('sha256', key).digest('hex'));
    port1.postMessage('back');
    assert.equal(receiveMessageOnPort(result.port).message, 'back');
    port1.close();

    for (const on of world.members) {
      const { buffer } = pattern(1e5);
      assert.deepEqual(
        await world.spawn(on, echo, buffer, { transfer: [buffer] }),
        pattern(1e5).buffer,
      );
      assert.equal(buffer.byteLength, 0);
    }
  },

  async "a handler never sees the waiter's AsyncLocalStorage"(world) {
    const port = world.port('done');
    for (const finish of [(pending) => pending, (pending) => pending.wait()]) {
      await world.barrier();
      if (world.rank === 1) {
        for (let i = 0; i < 5; i++)
          assert.equal(await sleep(3).then(() => world.call(0, peek)), undefined);
        await port.send(0, 0);
        continue;
      }
      await storage.run('request', async () => {
        await sleep(1);
        assert.equal(await finish(world.call(0, peek)), undefined);
        await finish(port.recv());
        assert.equal(storage.getStore(), 'request');
      });
    }
  },

  async "an unknown service has its caller's line"(world) {
    if (world.rank === 1) return;
    const missing = service('missing', () => {});
    const fromHere = () => world.call(1, missing);
    const fromThere = () => world.call(1, missing);
    const fromSpawn = () => world.spawn(0, missing);
    for (const start of [fromHere, fromThere, fromSpawn])
      await assert.rejects(start, {
        code: 'ERR_UNKNOWN_SERVICE',
        stack: RegExp(`${start.name} .*values\\.js:\\d+`),
      });
  },
});
