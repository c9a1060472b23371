// Pools in the test runner's own process.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AtomicCounter, createPool, Mutex, service } from 'inuktitut';
import { isAlive, project } from '../support/project.js';
import { Capture } from '../support/streams.js';
import * as services from './services.js';

const { Denied, deny, echo, Point, Secret, spin, square, who } = services;
const MODULE = new URL('services.js', import.meta.url);
const range = (length) => Array.from({ length }, (_, i) => i);

async function open(options, module = MODULE) {
  const pool = await createPool(module, options);
  onTestFinished(() => pool.close());
  return pool;
}

async function collect(stream) {
  const all = [];
  for await (const each of stream) all.push(each);
  return all;
}

describe.each([
  ['threads', { threads: 2 }],
  ['threads with no addon', { threads: 2, transport: 'ws' }],
  ['processes', { ranks: 2 }],
])('a pool of %s', (_, options) => {
  test('runs, maps and streams, on no more workers than it has', async () => {
    const pool = await open(options);
    const squares = range(5000).map((n) => n * n);
    const all = await Promise.all([
      Promise.all(range(5000).map((n) => pool.run(square, n))),
      pool.map(square, range(5000)),
      collect(pool.mapStream(square, range(5000).values())),
    ]);
    expect(all).toEqual([squares, squares, squares]);
    const workers = await Promise.all([
      ...range(40).map(() => pool.run(who, 5)),
      pool.map(who, Array(20).fill(5)),
    ]);
    expect(new Set(workers.flat()).size).toBeLessThanOrEqual(2);
    expect([pool.size, pool.pending]).toEqual([2, 0]);
    expect(await Promise.all(range(4).map((n) => pool.run(services.nested, n)))).toEqual([
      0, 1, 4, 9,
    ]);
  });

  test('captures an argument that has to wait, and keeps classes', async () => {
    const pool = await open(options);
    const busy = [pool.run(who, 50), pool.run(who, 50)];
    const [arg, moved] = [{ n: 1, point: new Point() }, Uint8Array.of(4)];
    const calls = [pool.run(echo, arg), pool.run(echo, moved, { transfer: [moved.buffer] })];
    arg.n = 2;
    expect(moved.length).toBe(0);
    expect(await Promise.all(calls)).toStrictEqual([
      { n: 1, point: new Point() },
      Uint8Array.of(4),
    ]);
    await Promise.all(busy);
    const [point, secret] = await pool.map(echo, [new Point(), new Secret('s')]);
    expect([point.norm(), secret.reveal()]).toEqual([1, 's']);
    await expect(pool.run(deny)).rejects.toBeInstanceOf(Denied);
    await expect(pool.map(deny, [0])).rejects.toBeInstanceOf(Denied);
    await expect(pool.run(echo, () => {})).rejects.toMatchObject({ code: 'ERR_NOT_CLONEABLE' });
  });

  test('serves the next call after a worker has crashed, run out of memory or been stopped', async () => {
    const pool = await open({ ...options, nodeArgs: ['--max-old-space-size=64'] });
    const failures = [
      [() => pool.run(services.exit), /ERR_THREAD_DIED.*code 7/],
      [() => pool.run(services.hog), /memory/],
      [() => pool.run(services.stray), /null/],
      [() => pool.run(services.abort), /code 5/],
      [
        () => Promise.all(range(3).map(() => pool.run(spin, 0, { timeout: 100 }))),
        /ERR_TIMEOUT.*"spin"/,
      ],
      [() => pool.run(spin, 0, { signal: AbortSignal.timeout(100) }), /ERR_ABORTED/],
      [() => pool.run(spin, 0, { signal: AbortSignal.abort() }), /ERR_ABORTED/],
      [() => pool.map(spin, range(9), { timeout: 200 }), /ERR_TIMEOUT/],
      [() => collect(pool.mapStream(spin, range(9), { timeout: 200 })), /ERR_TIMEOUT/],
    ];
    for (const [start, cause] of failures) {
      await expect(start()).rejects.toThrow(cause);
      expect(await pool.map(square, [2, 3])).toEqual([4, 9]);
    }
  });

  test('has a limit to its queue, and finishes what it has accepted when it is closed', async () => {
    const pool = await open({ ...options, maxQueue: 6 });
    const stream = pool.mapStream(square, range(100));
    const calls = range(5).map(() => pool.run(who, 20));
    await expect(pool.run(square, 1)).rejects.toMatchObject({ code: 'ERR_QUEUE_FULL' });
    const closing = pool.close();
    await expect(pool.run(square, 1)).rejects.toMatchObject({ code: 'ERR_POOL_CLOSED' });
    expect(await collect(stream)).toHaveLength(100);
    await closing;
    const pids = (await Promise.all(calls)).map((each) => parseInt(each));
    expect(pids.filter((pid) => pid !== process.pid && isAlive(pid))).toEqual([]);
  });
});

test('a process that is killed fails what was in flight, and the queue goes to new ones', async () => {
  const pool = await open({ ranks: 2 });
  const doomed = [pool.run(who, 60_000), pool.run(services.die)].map((call) =>
    call.catch((error) => error),
  );
  const queued = range(5).map((n) => pool.run(square, n));
  for (const error of await Promise.all(doomed))
    expect(error.message).toMatch(/ERR_RANK_FAILED.*SIGKILL/);
  expect(await Promise.all(queued)).toEqual([0, 1, 4, 9, 16]);

  async function* silent() {
    yield await sleep(600_000, 1, { ref: false });
  }
  const waiting = [pool.map(square, silent()), collect(pool.mapStream(square, silent()))];
  const ends = [...waiting, pool.map(services.die, [0])].map((each) =>
    each.catch((error) => error.code),
  );
  expect(await Promise.all(ends)).toEqual(Array(3).fill('ERR_RANK_FAILED'));
  expect(await collect(pool.mapStream(square, [5]))).toEqual([25]);
});

test('several pools live side by side, and share memory and counters with their host', async () => {
  const pools = await Promise.all([open({ threads: 1 }), open({ threads: 1 })]);
  const shared = new Int32Array(new SharedArrayBuffer(4));
  const counter = new AtomicCounter();
  await pools[0].run(services.count, { counter, shared });
  await pools[1].map(services.count, [{ counter: new AtomicCounter(), shared }]);
  expect([shared[0], counter.get()]).toEqual([2, 1]);
  await expect(pools[1].run(echo, counter)).rejects.toThrow(/another pool/);
  await expect(pools[0].run(echo, new Mutex())).rejects.toThrow(/only AtomicCounter/);
  await pools[0].close();
  expect(await pools[1].run(square, 3)).toBe(9);
});

test('close gives up on a stream that nobody reads', async () => {
  const pool = await open({ threads: 1 });
  const stream = pool.mapStream(square, range(100_000))[Symbol.asyncIterator]();
  await stream.next();
  await pool.close();
  await expect(collect(stream)).rejects.toMatchObject({ code: 'ERR_POOL_CLOSED' });
});

test.each([{}, { ranks: 1 }])(
  'workers get env and args, and end with the signal: %o',
  async (options) => {
    const controller = new AbortController();
    const pool = await open({
      ...options,
      env: { FLAVOUR: 'mint' },
      args: ['a'],
      signal: controller.signal,
    });
    expect(await pool.run(services.settings)).toEqual(['mint', ['a']]);
    const call = pool.run(spin);
    controller.abort();
    await expect(call).rejects.toMatchObject({ code: 'ERR_ABORTED' });
    await expect(pool.run(square, 1)).rejects.toMatchObject({ code: 'ERR_POOL_CLOSED' });
  },
);

test('mistakes are named', async () => {
  const cwd = project({
    'throws.js': `throw new Error('no database');`,
    'exits.js': 'process.exit(2);',
    'plain.js': 'export default (n) => n;',
  });
  const refusals = [
    ['none.js', {}, /ERR_LAUNCH: there is no file/],
    [5, {}, /ERR_INVALID_ARGUMENT: module/],
    [`${cwd}/throws.js`, {}, /ERR_THREAD_LOAD.*throws\.js: no database/],
    [`${cwd}/throws.js`, { ranks: 2 }, /ERR_THREAD_LOAD.*no database/],
    [`${cwd}/exits.js`, {}, /ERR_THREAD_LOAD.*code 2/],
    [MODULE, { threads: 0 }, /threads must be/],
    [MODULE, { maxQueue: -1 }, /maxQueue must be/],
    [MODULE, { cwd }, /`cwd` is for processes/],
    [MODULE, { record: 'rec' }, /ERR_UNSUPPORTED.*record/],
    [MODULE, { ranks: 1, nodeArgs: ['--no-such-flag'], stderr: new Capture() }, /ERR_RANK_FAILED/],
    [MODULE, { hosts: 'far', rsh: 'false' }, /ERR_LAUNCH: cannot start ranks on far/],
  ];
  for (const [module, options, cause] of refusals)
    await expect(createPool(module, options), String(cause)).rejects.toThrow(cause);
  const plain = await createPool(`${cwd}/plain.js`, { threads: 1 });
  await expect(plain.run(square, 1)).rejects.toThrow(/plain\.js declares no service "square"/);
  await plain.close();
  const pool = await open({ threads: 1 });
  const onlyHere = service('onlyHere', () => {});
  await expect(pool.run(onlyHere)).rejects.toThrow(/services\.js declares no service "onlyHere"/);
  await expect(pool.run('square', 1)).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT' });
  await expect(pool.run(square, 1, { timeout: -1 })).rejects.toMatchObject({
    code: 'ERR_INVALID_ARGUMENT',
  });
});
