import assert from 'node:assert/strict';
import { AtomicCounter, CountDown, service } from 'inuktitut';
import { cases, sleep } from '../../support/cases.js';

const log = [];
const echo = service('echo', (value) => value);
const note = service('note', (value) => void log.push(value));
const throws = service('throws', function thrower() {
  throw Object.assign(new RangeError('too far', { cause: 'root' }), { detail: 1 });
});
const throwsLater = service('throwsLater', () => {
  setTimeout(() => assert.fail('from a timer'));
  return new Promise(() => {});
});
const exits = service('exits', () => process.exit(3));
const spinUntil = service('spinUntil', ({ started, flag }) => {
  started?.countDown();
  while (flag.get() === 0);
});
const raise = service('raise', (flag) => flag.set(1));
const server = service('server', async (name, { world }) => {
  let served = 0;
  for await (const { value, source } of world.port(name)) {
    await value.reply.send(source, value.n * 2);
    served++;
  }
  return served;
});
const polite = service('polite', async ({ started, style }, { world, signal, cancelled }) => {
  void world.port('p').send(started, 'started');
  if (style === 'poll') while (!cancelled());
  else if (style === 'event')
    await new Promise((resolve) => signal.addEventListener('abort', resolve));
  else assert.throws(() => world.port('never').recv({ signal }).wait(), { code: 'ERR_ABORTED' });
  await world.port('p').send(started, signal.aborted && cancelled());
});
const stubborn = service('stubborn', ({ started, block }, { world }) => {
  void world.port('p').send(started, 'started');
  if (block) world.port('later').recv().wait();
  for (const end = Date.now() + 600_000; Date.now() < end;);
});
const parent = service('parent', (_, { world }) => {
  const options = { kill: true, dedicated: true, timeout: 600_000 };
  return Promise.all(
    world.members.map((rank) => world.spawn(rank, stubborn, { started: 0 }, options)),
  );
});
const lingers = service('lingers', async (_, { world }) => {
  await sleep(400);
  await world.post(1 - world.rank, note, 'late');
});
const stuck = service('stuck', (_, { world }) => world.port('never').recv().wait());

const ONE = { INUK_THREADS: '1' };
const onZero = (main) => (world) => world.rank === 0 && main(world);

export default cases(import.meta.url, {
  'a thread that throws or dies rejects its join, and the pool goes on': onZero(async (world) => {
    for (const rank of world.members) {
      await assert.rejects(world.spawn(rank, throws), (error) => {
        assert.deepEqual(
          [error.constructor, error.cause, error.detail, error.rank],
          [RangeError, 'root', 1, rank],
        );
        return /thrower .*thread-ends\.js:\d+[^]*thread "throws" on rank \d$/.test(error.stack);
      });
      await assert.rejects(world.spawn(rank, throwsLater), /from a timer/);
      await assert.rejects(world.spawn(rank, exits), {
        code: 'ERR_THREAD_DIED',
        message: /code 3/,
      });
      await assert.rejects(
        world.spawn(
          rank,
          service(`late${rank}`, () => {}),
        ),
        { code: 'ERR_UNKNOWN_SERVICE' },
      );
      assert.equal(await world.spawn(rank, echo, 1), 1);
    }
  }),

  'a signal reaches the thread through its context': onZero(async (world) => {
    const port = world.port('p');
    for (const rank of world.members) {
      for (const style of ['poll', 'event', 'wait']) {
        const controller = new AbortController();
        const join = world.spawn(
          rank,
          polite,
          { started: 0, style },
          { signal: controller.signal },
        );
        await port.recv();
        controller.abort();
        await assert.rejects(join, { code: 'ERR_ABORTED' });
        assert.equal((await port.recv()).value, true);
      }
    }
  }),

  'a task that is given up before it starts never runs': {
    ranks: 1,
    env: ONE,
    async main(world) {
      const [flag, ran, started] = [new AtomicCounter(), new AtomicCounter(), new CountDown(1)];
      const busy = world.spawn(0, spinUntil, { flag, started });
      await started.zero();
      assert.throws(() => world.spawn(0, raise, ran, { timeout: 5 }).wait(), {
        code: 'ERR_TIMEOUT',
      });
      flag.set(1);
      await Promise.all([busy, world.spawn(0, echo, 1)]);
      assert.equal(ran.get(), 0);
    },
  },

  'kill stops a busy or blocked thread, and the pool recovers': {
    env: { ...ONE, INUK_MAX_THREADS: '1' },
    async main(world) {
      for (const block of world.rank === 0 ? [false, true] : []) {
        for (const rank of world.members) {
          const controller = new AbortController();
          const join = world.spawn(
            rank,
            stubborn,
            { started: 0, block },
            { signal: controller.signal, kill: true },
          );
          await world.port('p').recv();
          controller.abort();
          await assert.rejects(join, { code: 'ERR_ABORTED' });
          assert.equal(await world.spawn(rank, echo, 'alive'), 'alive');
        }
      }
      await world.barrier();
      await world.port('later').send(world.rank, 'not for the dead');
      assert.equal((await world.port('later').recv()).value, 'not for the dead');
    },
  },

  'run waits for a thread that nobody joins, and for what it posts': {
    main: (world) => void world.spawn(1 - world.rank, lingers),
    after: () => assert.deepEqual(log, ['late']),
  },

  "a thread's iteration ends with the job": {
    main: (world) =>
      void world.spawn(world.rank, server, 'idle').then((served) => log.push(served)),
    after: () => assert.deepEqual(log, [0]),
  },

  'a thread that can never end gets a warning': {
    warns: /rank 1: 1 thread still waited/,
    main: onZero((world) => void world.spawn(1, stuck)),
  },

  'what a killed thread has spawned is given up too': onZero(async (world) => {
    const controller = new AbortController();
    const join = world.spawn(0, parent, undefined, { signal: controller.signal, kill: true });
    await Promise.all(world.members.map(() => world.port('p').recv()));
    controller.abort();
    await assert.rejects(join);
  }),
});
