import assert from 'node:assert/strict';
import { hostname } from 'node:os';
import { InuktitutError, service } from 'inuktitut';
import { cases, compute, MiB, pattern, sleep, until } from '../../support/cases.js';

const log = [];
const echo = service('echo', (value) => value);
const note = service('note', (value, { source }) => void log.push([source, value]));
const slowEcho = service('slowEcho', (value) => sleep(20, value));
const relay = service('relay', ({ to, value }, { world }) => world.call(to, echo, value));
const invoke = service('invoke', ({ target, value }, { world, source }) =>
  world.call(source, target, value),
);
const whoCalls = service('whoCalls', (_, context) => [
  context.source,
  context.world.rank,
  context.cancelled(),
  context.signal.aborted,
]);

class Custom extends RangeError {
  name = 'Custom';
  detail = { n: 1 };
}
const throws = service('throws', function thrower() {
  throw new Custom('too far', { cause: new Error('root') });
});
const rejects = service('rejects', async (value) => {
  await sleep(1);
  throw value;
});
const throwsUnsendable = service('throwsUnsendable', () => {
  throw Object.assign(new TypeError('odd'), {
    retry() {},
    status: 503,
    request: { done: Promise.resolve(), url: '/' },
  });
});
const returnsFunction = service('returnsFunction', () => ({ list: [() => 1] }));
const onlyOnZero = process.env.INUK_RANK === '0' && service('onlyOnZero', () => {});

const sum = (array) => array.reduce((total, each) => total + each, 0);
const viewSum = service('viewSum', (value) => sum(value.data ?? value), { receive: 'view' });
const viewEcho = service('viewEcho', (value) => value, { receive: 'view' });
const viewPromise = service('viewPromise', () => sleep(1), { receive: 'view' });

const store = new Float64Array(MiB);
const placed = service(
  'placed',
  ({ data, at }) => {
    log.push(`handle ${at}`);
    return [data.buffer === store.buffer, data.byteOffset / 8, data.length, sum(data)];
  },
  {
    receive(header, length) {
      log.push(`place ${header.at}`);
      assert.equal('data' in header, false);
      return store.subarray(header.at, header.at + (header.room ?? length));
    },
  },
);

let depth = 0;
const nests = service('nests', (_, { world }) => {
  assert.equal(++depth, 1);
  world.poll();
  compute(1);
  world.poll();
  depth--;
  log.push('ran');
});

if (process.argv[2]?.includes('before its receiver') && process.env.INUK_RANK === '1') {
  await sleep(300);
}

export default cases(import.meta.url, {
  'a call gives the result, on any rank and on this one': {
    ranks: 3,
    async main(world) {
      assert.deepEqual(world.members, [0, 1, 2]);
      for (const to of world.members) {
        assert.deepEqual(await world.call(to, whoCalls), [world.rank, to, false, false]);
        assert.equal(await world.call(to, slowEcho, to), to);
        assert.equal(await world.call(to, relay, { to: world.rank, value: 'back' }), 'back');
      }
    },
  },

  'hostOf and transportTo describe the job'(world) {
    assert.equal(world.hostOf(1), hostname());
    assert.equal(world.transportTo(world.rank), 'self');
    assert.equal(world.transportTo(1 - world.rank), process.env.INUK_TRANSPORT);
  },

  async 'values arrive as structuredClone gives them'(world) {
    const cycle = { map: new Map([[1n, new Set([new Date(5)])]]), text: '\ud800é😀', zero: -0 };
    cycle.self = cycle;
    const offset = new Float64Array(new ArrayBuffer(64), 16, 3).fill(2.5);
    const values = [undefined, null, -0, NaN, '', 2n ** 80n, cycle, offset, [[{ offset }]]];
    values.push(JSON.parse('{"__proto__":{"a":1}}'), new Int16Array(0), BigInt64Array.of(-1n));
    for (const value of values) {
      assert.deepEqual(await world.call(1, echo, value), structuredClone(value));
    }
    assert.deepEqual(await world.call(1, echo, Buffer.from('abc')), Buffer.from('abc'));
  },

  async 'a value is captured when the call returns'(world) {
    for (const length of [8, 4000, MiB]) {
      const data = pattern(length);
      const replies = [world.call(1, echo, data), world.call(1, echo, { data })];
      data.fill(0);
      assert.deepEqual(await Promise.all(replies), [pattern(length), { data: pattern(length) }]);
    }
  },

  async 'a getter in a value may itself send'(world) {
    const value = {
      before: 'a',
      get middle() {
        void world.post(world.rank, note, { inner: pattern(MiB) });
        return 1;
      },
      after: 'b',
    };
    assert.deepEqual(await world.call(1, echo, value), { before: 'a', middle: 1, after: 'b' });
    await world.quiesce();
    assert.deepEqual(log, [[world.rank, { inner: pattern(MiB) }]]);
  },

  async 'a service travels inside a value'(world) {
    assert.equal(await world.call(1, invoke, { target: echo, value: 7 }), 7);
    assert.equal(await world.call(1, echo, note), note);
  },

  'every rank posts to every other at once, and each sender keeps its order': {
    ranks: 5,
    async main(world) {
      const expected = Array.from({ length: 3000 }, (_, i) => i);
      for (const i of expected) for (const to of world.members) void world.post(to, note, i);
      await world.quiesce();
      for (const from of world.members) {
        const seen = log.filter(([source]) => source === from).map(([, value]) => value);
        assert.deepEqual(seen, expected);
      }
    },
  },

  async 'a message sent before its receiver has reached run waits for it'(world) {
    assert.equal(await world.call(1, echo, 'early'), 'early');
  },

  async 'a handler that throws rejects its call, with the remote stack and rank'(world) {
    await assert.rejects(world.call(1, throws), (error) => {
      assert.ok(error instanceof RangeError);
      assert.deepEqual([error.name, error.message, error.rank], ['Custom', 'too far', 1]);
      assert.deepEqual([error.detail, error.cause.message], [{ n: 1 }, 'root']);
      assert.match(error.stack, /thrower .*services\.js:\d+[^]*service "throws" on rank 1$/);
      return true;
    });
    await assert.rejects(world.call(1, rejects, 'plain'), (thrown) => thrown === 'plain');
    await assert.rejects(world.call(1, throwsUnsendable), {
      name: 'TypeError',
      status: 503,
      request: { done: undefined, url: '/' },
    });
  },

  'a handler that throws under post fails the job': {
    fails: /rank 1 failed[^]*post of "throws" from rank 0 failed: too far[^]*thrower/,
    main: (world) => world.rank === 0 && world.post(1, throws),
  },

  'an async handler that rejects under post fails the job': {
    fails: /rank 1 failed[^]*post of "rejects" from rank 0 failed: late/,
    main: (world) => world.rank === 0 && world.post(1, rejects, new Error('late')),
  },

  async 'what cannot be sent throws at the call and names its path'(world) {
    assert.throws(() => world.post(1, note, { a: [0, { b() {} }] }), {
      code: 'ERR_NOT_CLONEABLE',
      message: /value\.a\[1\]\.b is a function/,
    });
    await assert.rejects(world.call(1, returnsFunction), (error) => {
      assert.ok(error instanceof InuktitutError);
      return /value\.list\[0\] is a function/.test(error.message);
    });
  },

  async 'a rank out of range is an error'(world) {
    for (const rank of [-1, 2, 0.5, NaN, '1', undefined, 1n]) {
      const message = typeof rank === 'number' ? /ranks 0 to 1/ : /a rank must be a number, not /;
      const expected = { code: 'ERR_INVALID_RANK', message };
      assert.throws(() => world.post(rank, note, 1), expected);
      assert.throws(() => world.call(rank, echo, 1), expected);
      assert.throws(() => world.port('p').send(rank, 1), expected);
      assert.throws(() => world.hostOf(rank), expected);
    }
    assert.throws(() => world.post(0, 'note'), { code: 'ERR_INVALID_ARGUMENT' });
  },

  async 'a call of an unknown service rejects, and names it'(world) {
    if (world.rank !== 0) return;
    for (const value of [1, pattern(MiB)]) {
      await assert.rejects(world.call(1, onlyOnZero, value), {
        code: 'ERR_UNKNOWN_SERVICE',
        message: /rank 1 has no service "onlyOnZero"/,
      });
    }
  },

  'a post to an unknown service fails the job': {
    fails: /ERR_UNKNOWN_SERVICE: rank 1 has no service "onlyOnZero"/,
    main: (world) => world.rank === 0 && world.post(1, onlyOnZero),
  },

  'a bad declaration is an error'() {
    assert.throws(() => service('echo', () => {}), { code: 'ERR_DUPLICATE_NAME' });
    const invalid = { code: 'ERR_INVALID_ARGUMENT' };
    assert.throws(() => service('', () => {}), invalid);
    assert.throws(() => service('a'), invalid);
    assert.throws(() => service('b', () => {}, { receive: 'mine' }), invalid);
    assert.throws(() => service('c', async () => {}, { receive: 'view' }), invalid);
  },

  async "receive: 'view' gives aligned arrays of any size"(world) {
    for (const length of [0, 1, 1000, MiB]) {
      const data = new Float64Array(length).fill(2);
      assert.equal(await world.call(1, viewSum, data), 2 * length);
      assert.equal(await world.call(1, viewSum, { odd: 'x', data }), 2 * length);
      assert.deepEqual(await world.call(1, viewEcho, data), data);
    }
    await assert.rejects(world.call(1, viewPromise), /cannot be async/);
  },

  async 'a receive function places data, after the previous handler has run'(world) {
    const lengths = [3, 200_000, 0, 5000, 100_000];
    if (world.rank === 0) {
      const calls = lengths.map((length, at) =>
        world.call(1, placed, { at, data: new Float64Array(length).fill(1) }),
      );
      assert.deepEqual(
        await Promise.all(calls),
        lengths.map((length, at) => [true, at, length, length]),
      );
    }
    await world.barrier();
    if (world.rank === 1) {
      assert.deepEqual(
        log,
        lengths.flatMap((_, at) => [`place ${at}`, `handle ${at}`]),
      );
    }
  },

  async 'a receive function works beside other large arrays, and with room to spare'(world) {
    const data = new Float64Array(50_000).fill(1);
    const expected = [true, 4, 50_000, 50_000];
    assert.deepEqual(
      await world.call(world.rank, placed, { at: 4, data, more: pattern(MiB) }),
      expected,
    );
    assert.deepEqual(await world.call(world.rank, placed, { at: 4, data, room: 60_000 }), expected);
  },

  async 'a receive function that gives the wrong memory rejects the call'(world) {
    for (const length of [4, 100_000]) {
      const data = new Float64Array(length);
      await assert.rejects(world.call(1, placed, { at: 0, room: 2, data }), {
        code: 'ERR_INTO_TOO_SMALL',
      });
      await assert.rejects(world.call(1, placed, { at: 0, data: new Int32Array(length) }), {
        code: 'ERR_INTO_TYPE',
      });
      await assert.rejects(world.call(1, placed, data), /`data` is a typed array/);
    }
  },

  async 'handlers run in poll, and never inside one another'(world) {
    for (let i = 0; i < 20; i++) void world.post(1 - world.rank, nests);
    assert.equal(log.length, 0);
    while (log.length < 20) world.poll();
  },

  async 'yield lets what has arrived run'(world) {
    for (let i = 0; i < 10; i++) void world.post(world.rank, note, i);
    await world.yield();
    assert.equal(log.length, 10);
    let fired = false;
    setTimeout(() => (fired = true), 5);
    await until(world, () => fired);
  },
});
