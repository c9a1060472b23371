import assert from 'node:assert/strict';
import { service } from 'inuktitut';
import { cases, MiB, pattern, sleep } from '../../support/cases.js';

let arrived = 0;
const arrive = service('arrive', () => void arrived++);
const arrivals = service('arrivals', () => arrived);

let leaves = 0;
const fan = service('fan', async ({ depth }, { world }) => {
  if (depth === 0) return void leaves++;
  await sleep(depth % 3);
  const load = pattern(depth === 3 ? MiB : 1);
  for (const step of [1, 2])
    void world.post((world.rank + step) % world.size, fan, { depth: depth - 1, load });
});
const leafCount = service('leafCount', () => leaves);

async function holdsEveryone(world) {
  for (let round = 1; round <= 20; round++) {
    if (round % world.size === world.rank) await sleep(2);
    await world.call(0, arrive);
    if (round % 2 === 0) await world.barrier();
    else world.barrier().wait();
    assert.ok((await world.call(0, arrivals)) >= round * world.size);
  }
  await Promise.all([world.barrier(), world.quiesce(), world.barrier()]);
}

export default cases(import.meta.url, {
  'a barrier of one rank': { ranks: 1, main: holdsEveryone },
  'a barrier holds two ranks': holdsEveryone,
  'a barrier holds seven ranks': { ranks: 7, main: holdsEveryone },

  'quiesce waits for async handlers, and for what they post': {
    ranks: 3,
    async main(world) {
      for (let round = 1; round <= 3; round++) {
        void world.post(0, fan, { depth: 6 });
        await world.quiesce();
        const counts = await Promise.all(world.members.map((rank) => world.call(rank, leafCount)));
        assert.equal(counts[0] + counts[1] + counts[2], round * 3 * 2 ** 6);
        await world.barrier();
      }
    },
  },

  'ranks that call different collectives all get an error that names both': {
    ranks: 5,
    async main(world) {
      await world.barrier();
      const mismatch = {
        code: 'ERR_COLLECTIVE_MISMATCH',
        message:
          /collective 2 of the world differs: (?=.*rank 3 called quiesce)(?=.*called barrier)/,
      };
      await assert.rejects(world.rank === 3 ? world.quiesce() : world.barrier(), mismatch);
      await assert.rejects(world.barrier(), mismatch);
    },
  },

  'a barrier that a rank returns without calling is an error': {
    ranks: 3,
    // Rank 2 names the mismatch itself if it has heard of the barrier by the time that it returns.
    fails:
      /ERR_DEADLOCK[^]*barrier\n +rank 2 has not entered it\n +rank 2: main has returned|ERR_COLLECTIVE_MISMATCH.*barrier, rank 2 returned from main/,
    main: (world) => world.rank < 2 && world.barrier(),
  },

  async 'a barrier that a rank reaches late is no error'(world) {
    if (world.rank === 1) void sleep(800).then(() => world.barrier());
    else await world.barrier();
  },
});
