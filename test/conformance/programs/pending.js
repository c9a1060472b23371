import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { firstOf, service } from 'inuktitut';
import { cases, compute, MiB, pattern, sleep, until } from '../../support/cases.js';

let calls = 0;
const echo = service('echo', (value) => (calls++, value));
const slow = service('slow', (ms) => sleep(ms, ms));
/** Answers only once its caller has sent to the port, however long the caller is held up. */
const held = service(
  'held',
  async (_, { world, source }) => void (await world.port('go').recv({ from: source })),
);
const throws = service('throws', () => {
  throw new Error('nobody looks');
});
const waits = service('waits', (_, { world }) => world.call(0, echo, 1).wait());
const waitsLater = service('waitsLater', async (_, { world, source }) => {
  await world.yield();
  return world.call(source, echo, 'later').wait();
});
const spins = service('spins', (_, { world }) => {
  const call = world.call(0, echo, 1);
  while (!call.test());
});

export default cases(import.meta.url, {
  async 'await, test and wait give the same'(world) {
    const other = 1 - world.rank;
    const call = world.call(other, echo, 5);
    assert.ok(call instanceof Promise);
    while (!call.test());
    assert.deepEqual([call.wait(), await call, call.cancel()], [5, 5, false]);
    assert.equal(world.call(other, echo, 6).wait(), 6);
    assert.equal(
      await world
        .call(other, echo, 7)
        .then((n) => n + 1)
        .finally(() => {}),
      8,
    );
    assert.throws(() => world.call(other, throws).wait(), /nobody looks/);
    const shared = world.call(other, echo, 9);
    let after;
    const relayed = new Promise(
      (resolve, reject) => (after = shared.then(resolve, reject).finally(() => {})),
    );
    assert.deepEqual(await Promise.all([relayed, after, shared, shared]), [9, undefined, 9, 9]);
    const post = world.post(other, echo, 1);
    assert.deepEqual([post.wait(), post.test(), post.cancel()], [undefined, true, false]);
  },

  'a failure that nobody observes fails the job': {
    fails: /rank 0 failed[^]*nobody looks/,
    main: (world) => void (world.rank === 0 && world.call(1, throws)),
  },

  async 'a cancelled operation counts as observed'(world) {
    assert.equal(world.port('p').recv().cancel(), true);
    await sleep(10);
  },

  async 'wait throws in a handler, but not after its first await'(world) {
    if (world.rank !== 0) return;
    await assert.rejects(world.call(1, waits), { code: 'ERR_WOULD_BLOCK' });
    assert.equal(await world.call(1, waitsLater), 'later');
  },

  async 'a handler that loops on test is stopped'(world) {
    if (world.rank === 0) await assert.rejects(world.call(1, spins), { code: 'ERR_WOULD_BLOCK' });
  },

  async 'wait throws where only an await of this thread could finish it'(world) {
    const call = world.call(world.rank, slow, 1);
    assert.throws(() => call.wait(), { code: 'ERR_WOULD_BLOCK', message: /handler of "slow"/ });
    assert.throws(() => firstOf([call]).wait(), { code: 'ERR_WOULD_BLOCK' });
    const quiet = world.quiesce();
    assert.throws(() => quiet.wait(), { code: 'ERR_WOULD_BLOCK' });
    assert.equal(await call, 1);
    await quiet;
  },

  async 'firstOf gives the first to finish, and leaves the others'(world) {
    const port = world.port('p');
    const receives = [1, 2, 3].map((tag) => port.recv({ tag }));
    await port.send(1 - world.rank, 'two', { tag: 2 });
    assert.equal(firstOf(receives).wait(), 1);
    assert.equal(await firstOf(receives), 1);
    await world.barrier();
    await port.send(1 - world.rank, 'three', { tag: 3 });
    assert.equal(await firstOf([receives[0], receives[2]]), 1);
    assert.equal(await firstOf([receives[0], world.post(0, echo)]), 1);
    assert.deepEqual(
      receives.map((receive) => receive.cancel()),
      [true, false, false],
    );
    const failing = world.call(0, throws);
    assert.equal(await firstOf([failing]), 0);
    await assert.rejects(failing, /nobody looks/);
    for (const bad of [[], [Promise.resolve()], undefined]) {
      assert.throws(() => firstOf(bad), { code: 'ERR_INVALID_ARGUMENT' });
    }
  },

  async 'a timeout ends await, wait and test, and loses no message'(world) {
    const port = world.port('halo');
    const late = { code: 'ERR_TIMEOUT', message: /port "halo" from 0, tag 7 .* 20 ms/ };
    const options = { from: 0, tag: 7, timeout: 20 };
    const start = performance.now();
    await assert.rejects(port.recv(options), late);
    assert.throws(() => port.recv(options).wait(), late);
    const tested = port.recv(options);
    while (!tested.test());
    await assert.rejects(tested, late);
    assert.ok(performance.now() - start >= 60);
    await world.barrier();
    await port.send(1 - world.rank, 'kept');
    assert.equal((await port.recv({ timeout: 2 ** 40 })).value, 'kept');
    await assert.rejects(world.call(1, held, 0, { timeout: 5 }), { code: 'ERR_TIMEOUT' });
    await world.port('go').send(1);
    assert.equal(await world.call(1, slow, 1, { timeout: 60_000 }), 1);
  },

  async 'a signal ends receives and calls'(world) {
    const port = world.port('p');
    const controller = new AbortController();
    const { signal } = controller;
    const aborted = { code: 'ERR_ABORTED', name: 'AbortError', cause: 'enough' };
    const operations = Array.from({ length: 20 }, () => port.recv({ signal }));
    operations.push(world.call(1, held, 0, { signal }));
    setTimeout(() => controller.abort('enough'), 5);
    await Promise.all(operations.map((operation) => assert.rejects(operation, aborted)));
    await world.port('go').send(1);
    await port.send(world.rank, 'kept');
    await assert.rejects(world.call(world.rank, echo, 1, { signal }), aborted);
    await world.quiesce();
    await assert.rejects(port.recv({ signal }), aborted);
    assert.deepEqual([(await port.recv()).value, calls], ['kept', 0]);
  },

  async 'a borrowed array may be changed once its operation has finished'(world) {
    const port = world.port('p');
    const data = new Uint8Array(4 * MiB);
    for (let round = 0; round < 10; round++) {
      data.set(pattern(data.length, round));
      await port.send(1 - world.rank, round % 2 ? data : { data }, { borrow: true });
      assert.deepEqual(await world.call(1, echo, data, { borrow: true }), data);
      await world.post(1, echo, data, { borrow: true });
      data.fill(0);
      const { value } = await port.recv();
      assert.deepEqual(value.data ?? value, pattern(data.length, round));
    }
  },

  async 'a resizable buffer may shrink while it is borrowed'(world) {
    const buffer = new ArrayBuffer(MiB, { maxByteLength: MiB });
    new Uint8Array(buffer).set(pattern(MiB));
    const call = world.call(1, echo, new Uint8Array(buffer), { borrow: true });
    buffer.resize(0);
    assert.deepEqual(await call, pattern(MiB));
  },

  async 'timers and I/O go on under full traffic'(world) {
    const port = world.port('p');
    let ticks = 0;
    const timer = setInterval(() => ticks++, 1);
    const below = (count) => ticks < count;
    if (world.rank === 0) {
      while (below(20)) await world.post(1, echo, 1);
      while (below(40)) await world.call(1, echo, 1);
      while (below(60)) await port.send(1, false);
      await port.send(1, true);
    } else {
      while (!(await port.recv()).value);
      assert.ok(ticks > 0);
    }
    clearInterval(timer);
  },

  async 'replies that came while this rank computed beat their timeouts'(world) {
    const port = world.port('done');
    if (world.rank === 1) {
      await until(world, () => calls === 20);
      return writeFileSync((await port.recv()).value, '');
    }
    const flag = join(tmpdir(), `inuk-${randomUUID()}`);
    const replies = Array.from({ length: 20 }, (_, i) => world.call(1, echo, i, { timeout: 1 }));
    void port.send(1, flag);
    while (!existsSync(flag));
    rmSync(flag);
    compute(300);
    assert.deepEqual(await Promise.all(replies), [...replies.keys()]);
  },
});
