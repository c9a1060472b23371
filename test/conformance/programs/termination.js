import assert from 'node:assert/strict';
import { run, service } from 'inuktitut';
import { cases, MiB, pattern, sleep } from '../../support/cases.js';

let hops = 0;
let kept;
const controller = new AbortController();
const hop = service('hop', async ({ left }, { world }) => {
  hops++;
  if (left % 50 === 0) await sleep(left === 100 ? 400 : 1);
  const load = pattern(left % 40 === 0 ? MiB : 0);
  if (left > 1) await world.post((world.rank + 1) % world.size, hop, { left: left - 1, load });
});

const served = [];
async function serve(port) {
  for await (const { value } of port) served.push(value);
  served.push('ended');
}
const server = service('server', (_, { world }) => serve(world.port('p')));
const stuck = service('stuck', (_, { world }) => world.port('never').recv());

export default cases(import.meta.url, {
  'run waits for a chain of posts that outlives every main': {
    ranks: 3,
    main: (world) => world.rank === 0 && world.post(0, hop, { left: 300 }),
    after: () => assert.equal(hops, 100),
  },

  'run waits for a chain of port messages between light threads': {
    main(world) {
      const port = world.port('p');
      void (async () => {
        for await (const { value } of port) {
          if (++hops < 50) await port.send(1 - world.rank, value, { borrow: true });
        }
      })();
      return port.send(1 - world.rank, pattern(world.rank * MiB));
    },
    after: () => assert.equal(hops, 50),
  },

  'leftover receives are dropped and iterations end': {
    async main(world) {
      kept = world;
      void world.port('never').recv({ timeout: 600_000, signal: controller.signal });
      void serve(world.port('p'));
      await world.port('p').send(1 - world.rank, 'last');
    },
    async after() {
      controller.abort();
      await sleep(1);
      assert.deepEqual(served, ['last', 'ended']);
      assert.throws(() => kept.port('p').send(0, 1), { code: 'ERR_JOB_ENDED' });
      assert.throws(() => kept.port('p').recv(), { code: 'ERR_JOB_ENDED' });
      assert.throws(() => kept.barrier(), { code: 'ERR_JOB_ENDED' });
    },
  },

  'a handler that iterates over a port ends with the job': {
    async main(world) {
      await world.post(1 - world.rank, server);
      await world.port('p').send(1 - world.rank, 'one');
    },
    after: () => assert.deepEqual(served, ['one', 'ended']),
  },

  'a handler that can never end gets a warning': {
    warns: /rank 1: 1 async handler still waited/,
    main: (world) => world.rank === 0 && world.post(1, stuck),
  },

  'unreceived messages get a warning that names their port': {
    warns: /rank 1: 2 messages to port "tpyo" were never received \(the first from rank 0, tag 4\)/,
    async main(world) {
      if (world.rank !== 0) return;
      for (const value of [1, pattern(MiB)]) await world.port('tpyo').send(1, value, { tag: 4 });
    },
  },

  'a full port of a rank that has finished does not hang its sender': {
    warns: /50 messages to port "p" were never received/,
    async main(world) {
      const port = world.port('p', { capacity: 1000 });
      for (let i = 0; world.rank === 0 && i < 50; i++) await port.send(1, pattern(900));
    },
  },

  'run can be called again, but not twice at once': {
    main: () =>
      assert.rejects(
        run(() => {}),
        { code: 'ERR_ALREADY_RUNNING' },
      ),
    async after() {
      const heard = await run(async (world) => {
        await world.port('p').send(1 - world.rank, 'again');
        return (await world.port('p').recv()).value;
      });
      assert.equal(heard, 'again');
      await run(() => 'finished');
    },
  },
});
