// Options that are misspelt or misplaced, in a program that no compiler has checked.
import assert from 'node:assert/strict';
import { Condition, firstOf, Mutex, Semaphore, service } from 'inuktitut';
import { cases } from '../../support/cases.js';

const seven = service('seven', () => 7);
const listens = service('listens', (_, context) => context.world.port('p').recv(context));

export default cases(import.meta.url, {
  async 'every operation with options refuses a number, an array or a signal for them'(world) {
    const port = world.port('p');
    const data = new Float64Array(1);
    const window = await world.window(Float64Array, 1);
    const mutex = new Mutex();
    const operations = [
      (options) => service('late', () => {}, options),
      (options) => world.port('p', options),
      (options) => port.send(0, 1, options),
      (options) => port.recv(options),
      (options) => port.probe(options),
      (options) => world.barrier(options),
      ...['post', 'call', 'spawn'].map((name) => (options) => world[name](0, seven, 1, options)),
      ...['postAll', 'callAll'].map((name) => (options) => world[name](seven, 1, options)),
      (options) => world.reduceAll(seven, 1, 'sum', options),
      ...['broadcast', 'gather', 'scatter'].map(
        (name) => (options) => world[name]([1, 2], options),
      ),
      ...['reduce', 'allreduce'].map((name) => (options) => world[name](1, 'sum', options)),
      ...['put', 'get'].map((name) => (options) => window[name](0, 0, data, options)),

      (options) => window.lock(0, options),
      (options) => mutex.lock(options),
      (options) => new Semaphore(1).acquire(options),
      (options) => new Condition().next(mutex, options),
    ];
    const refusal = { code: 'ERR_INVALID_ARGUMENT', message: /takes the options/ };
    for (const operation of operations)
      for (const options of [1, [], new Uint8Array(2 ** 28), new AbortController().signal])
        assert.throws(() => operation(options), refusal, String(operation));

    assert.throws(
      () => world.broadcast(data, 1),
      /broadcast takes the options { root, .* }, not 1/,
    );
    assert.throws(() => port.send({}, 1), /a rank must be a number, not an Object/);
    assert.throws(() => world.allreduce([1], 'sum'), /Give a typed array, or a function/);
    assert.deepEqual(await world.callAll(seven), [7, 7]);
    await window.free();
  },

  'an option too many is ignored, with one warning': {
    ranks: 1,
    warns:
      /^.*recv ignores "source". It takes the options { from, .*\n.*\n.*send ignores "timeout".*\n$/,
    async main(world) {
      const port = world.port('p');
      for (const value of [1, 2]) {
        await port.send(0, value);
        assert.equal((await port.recv({ source: 0, tag: 0 })).value, value);
      }
      await port.send(0, 3, { timeout: 5 });
      assert.equal((await world.call(0, listens)).value, 3);
    },
  },

  'so is a surplus option of a collective that takes only into and borrow': {
    ranks: 1,
    warns: /scan ignores "timeout"[^]*allgather ignores "timeout"[^]*alltoall ignores "timeout"/,
    async main(world) {
      const options = { timeout: 5 };
      assert.equal(await world.scan(1, 'sum', options), 1);
      assert.deepEqual(await world.allgather(1, options), [1]);
      assert.deepEqual(await world.alltoall([1], options), [1]);
    },
  },

  'so is what is given to an operation that has no options': {
    ranks: 1,
    warns: RegExp(
      ['accumulate', 'fence', 'quiesce', 'firstOf']
        .map((name) => `${name} takes no options`)
        .join('[^]*'),
    ),
    async main(world) {
      const options = { timeout: 5 };
      const window = await world.window(Int32Array, 1);
      await window.accumulate(0, 0, Int32Array.of(1), 'sum', options);
      await window.fence(options);
      assert.equal(await firstOf([world.quiesce(options)], options), 0);
    },
  },
});
