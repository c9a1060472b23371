import assert from 'node:assert/strict';
import os from 'node:os';
import { syncBuiltinESMExports } from 'node:module';
import { service } from 'inuktitut';
import { cases, MiB, pattern, sleep } from '../../support/cases.js';

// The layout of three hosts, of which one holds ranks that are not neighbours.
if (process.argv[2]?.includes('several hosts')) {
  os.hostname = () => 'aabbbaccc'[process.env.INUK_RANK];
  syncBuiltinESMExports();
}

const TREES = [undefined, 'flat', 'chain', { alpha: 0.5 }, { alpha: 0.3 }, { alpha: 0.8 }];
const ARITHMETIC = {
  sum: (a, b) => a + b,
  product: (a, b) => a * b,
  min: (a, b) => (a < b ? a : b),
  max: (a, b) => (a > b ? a : b),
};
const BITWISE = { and: (a, b) => a & b, or: (a, b) => a | b, xor: (a, b) => a ^ b };
const range = (length) => Array.from({ length }, (_, i) => i);
const concat = (left, right) => `${left},${right}`;

/** Values that every type holds exactly, and whose products a float does. */
function arrayOf(type, length, rank) {
  const element = type.name.startsWith('Big') ? BigInt : Number;
  return new type(length).map((_, i) => element(((i * 7 + rank * 3) % 5) + 1));
}

function folded(ranks, type, length, combine) {
  return ranks
    .map((rank) => arrayOf(type, length, rank))
    .reduce((a, b) => a.map((each, i) => combine(each, b[i])));
}

/** Every collective, for every root and tree, against what a loop over the ranks gives. */
async function checkAgainstReference(group, { default: fc }) {
  const { rank, size } = group;
  const ranks = range(size);
  const values = ranks.map((each) => ({ each, data: pattern(each * 30_000) }));
  assert.deepEqual(await group.allgather(values[rank]), values);
  assert.deepEqual(
    await group.alltoall(ranks.map((to) => [rank, values[to]])),
    ranks.map((from) => [from, values[rank]]),
  );
  assert.equal(await group.allreduce(String(rank), concat), ranks.join());
  assert.equal(await group.scan(String(rank), concat), range(rank + 1).join());
  for (const tree of TREES) {
    const rooted = ranks.map(async (root) => {
      const only = (value) => (rank === root ? value : undefined);
      const options = { root, tree };
      const results = [
        group.broadcast(only([root]), options),
        group.reduce(String(rank), concat, options),
        group.gather([rank], options),
        group.scatter(only(ranks), options),
      ];
      assert.deepEqual(await Promise.all(results), [
        [root],
        only(ranks.join()),
        only(ranks.map((each) => [each])),
        rank,
      ]);
    });
    await Promise.all([...rooted, group.barrier({ tree })]);
  }

  const trial = fc.record({
    type: fc.constantFrom(
      Float64Array,
      Float32Array,
      Int8Array,
      Uint8Array,
      Int16Array,
      Uint16Array,
      Int32Array,
      Uint32Array,
      BigInt64Array,
      BigUint64Array,
    ),
    length: fc.oneof(fc.constantFrom(0, 1, 2), fc.nat(3000), fc.constantFrom(40_001)),
    op: fc.constantFrom(...Object.keys({ ...ARITHMETIC, ...BITWISE })),
    root: fc.nat(size - 1),
    tree: fc.constantFrom(...TREES),
    useInto: fc.boolean(),
  });
  // The seed is the same on every rank, so that all make the same calls.
  for (const { type, length, op, root, tree, useInto } of fc.sample(trial, {
    numRuns: 12,
    seed: size,
  })) {
    const name = op in BITWISE && type.name.startsWith('Float') ? 'sum' : op;
    const combine = ARITHMETIC[name] ?? BITWISE[name];
    const input = arrayOf(type, length, rank);
    const intos = range(3).map(() => (useInto ? new type(length + 1) : undefined));
    const results = await Promise.all([
      group.allreduce(input, name, { into: intos[0] }),
      group.broadcast(input, { root, tree, into: intos[1] }),
      group.reduce(input, name, { root, tree, into: intos[2] }),
      group.scan(input, name),
    ]);
    const total = folded(ranks, type, length, combine);
    assert.deepEqual(results, [
      total,
      arrayOf(type, length, root),
      rank === root ? total : undefined,
      folded(range(rank + 1), type, length, combine),
    ]);
    assert.deepEqual(input, arrayOf(type, length, rank));
    if (useInto)
      intos.forEach((into, i) => results[i] && assert.equal(results[i].buffer, into.buffer));
  }
}

async function everySize(world, sizes) {
  const fc = await import('fast-check');
  for (const size of sizes) {
    const group = await world.split(world.rank < size ? 0 : undefined);
    if (group) await checkAgainstReference(group, fc);
    await group?.free();
  }
  await world.barrier();
}

const seen = [];
const note = service(
  'note',
  (value, { source }) => void seen.push([source, value.length ?? value]),
);
const whoAmI = service('whoAmI', (extra, { world, source }) => [world.rank, source, extra]);
const slowRank = service('slowRank', (_, { world }) => sleep(5, Float64Array.of(world.rank, 1)));
const whenLetGo = service(
  'whenLetGo',
  async (_, { world }) => void (await world.port('go').recv()),
);
const failsOnTwo = service('failsOnTwo', (_, { world }) =>
  assert.notEqual(world.rank, 2, 'not here'),
);
const counts = service('counts', (_, { world }) => world.reduceAll(one, undefined, 'sum').wait());
const one = service('one', () => 1);

export default cases(import.meta.url, {
  'every collective agrees with a sequential reference, on 1 to 9 ranks': {
    ranks: 9,
    main: (world) =>
      everySize(
        world,
        range(9).map((i) => i + 1),
      ),
  },

  'and on several hosts': { ranks: 9, main: (world) => everySize(world, [4, 9]) },

  'large arrays go down and up a chain in segments, in place if asked': {
    ranks: 4,
    async main(world) {
      const length = 300_001;
      for (const tree of [undefined, 'chain']) {
        const data = arrayOf(Float64Array, length, world.rank);
        const total = folded(range(4), Float64Array, length, ARITHMETIC.sum);
        const reduced = world.reduce(data, 'sum', { root: 1, tree });
        const copy = data.slice();
        const all = world.allreduce(copy, 'sum', { into: copy });
        const spread = world.broadcast(data, { root: 2, tree });
        data.fill(0);
        assert.deepEqual(
          [await reduced, await spread],
          [world.rank === 1 ? total : undefined, arrayOf(Float64Array, length, 2)],
        );
        assert.equal(all.wait(), copy);
        assert.deepEqual(copy, total);
      }
    },
  },

  'operators work on numbers, bigints and booleans, and floats agree to the bit': {
    ranks: 5,
    async main(world) {
      const { rank } = world;
      assert.equal(await world.allreduce(2 ** (40 + rank), 'or'), 31 * 2 ** 40);
      assert.equal(await world.allreduce(10n ** 20n, 'product'), 10n ** 100n);
      assert.deepEqual(
        await Promise.all(['and', 'or', 'xor'].map((op) => world.allreduce(rank < 2, op))),
        [false, true, false],
      );
      for (const length of [2, 1000]) {
        const odd = new Float64Array(length)
          .fill(rank === 3 ? -0 : 0)
          .fill(rank === 1 ? NaN : 1, 1);
        assert.deepEqual([...(await world.allreduce(odd, 'min')).subarray(0, 2)], [-0, NaN]);
        const noisy = new Float64Array(length).map((_, i) => Math.sin(i + rank) * 10 ** (rank * 4));
        const sums = await world.allgather([
          await world.allreduce(noisy, 'sum'),
          await world.allreduce(noisy, 'sum'),
        ]);
        for (const sum of sums.flat()) assert.deepEqual(sum, sums[0][0]);
      }
    },
  },

  async 'a bad argument throws before the collective counts'(world) {
    const bad = [
      () => world.allreduce(1, 'mean'),
      () => world.allreduce('text', 'sum'),
      () => world.allreduce(0.5, 'xor'),
      () => world.allreduce(new Float32Array(1), 'and'),
      () => world.barrier({ tree: { alpha: 2 } }),
      () => world.alltoall([1]),
      () => world.split(NaN),
      () => world.free(),
    ];
    for (const call of world.rank === 0 ? bad : [])
      assert.throws(call, { code: 'ERR_INVALID_ARGUMENT' });
    assert.throws(() => world.broadcast(1, { root: 2 }), { code: 'ERR_INVALID_RANK' });
    assert.throws(() => world.allgather(() => {}), { code: 'ERR_NOT_CLONEABLE' });
    assert.throws(() => world.allreduce(pattern(2), 'sum', { into: pattern(1) }), {
      code: 'ERR_INTO_TOO_SMALL',
    });
    const spread = world.broadcast(pattern(MiB), {
      into: world.rank === 1 ? pattern(9) : undefined,
    });
    await (world.rank === 1 ? assert.rejects(spread, { code: 'ERR_INTO_TOO_SMALL' }) : spread);
    assert.equal(await world.allreduce(1, 'sum'), 2);
  },

  'ranks that disagree are told how, and other groups go on': {
    ranks: 3,
    async main(world) {
      const odd = world.rank === 1;
      const disagreements = [
        [
          (group) => group.broadcast(1, { root: odd ? 1 : 0 }),
          /broadcast \(root 0\)/,
          /rank 1 called broadcast \(root 1\)/,
        ],
        [
          (group) => group.reduce(1, odd ? 'min' : 'max'),
          /'max', number/,
          /rank 1 called reduce \(root 0, 'min'/,
        ],
        [
          (group) => group.allreduce(new (odd ? Int32Array : Float32Array)(4), 'sum'),
          /Float32Array/,
          /Int32Array of 4/,
        ],
        [(group) => group.allreduce(pattern(odd ? MiB : 5), 'sum'), /of 5/, /of 1048576/],
        [
          (group) => (odd ? group.gather(1) : group.scatter([1, 2, 3])),
          /scatter/,
          /rank 1 called gather/,
        ],
        [
          (group) => group.window(odd ? Int8Array : Uint8Array, 1),
          /window of Uint8Array/,
          /window of Int8Array/,
        ],
      ];
      for (const [call, ...sides] of disagreements) {
        await assert.rejects(call(await world.split(0)), ({ code, message }) => {
          for (const side of sides) assert.match(message, side);
          return code === 'ERR_COLLECTIVE_MISMATCH';
        });
      }
      const picky = (a, b) => (assert.ok(!odd, 'not mine'), a + b);
      await assert.rejects(
        (await world.split(0)).allreduce(1, picky),
        odd ? /^Assert/ : /FAILED.*rank 1: not mine/,
      );
      await world.barrier();
    },
  },

  'a group has its own ranks, ports and collectives': {
    ranks: 5,
    async main(world) {
      const group = await world.split(world.rank % 2, -world.rank);
      const members = world.rank % 2 ? [3, 1] : [4, 2, 0];
      assert.deepEqual(
        [group.members, group.size, members[group.rank]],
        [members, members.length, world.rank],
      );
      const sums =
        world.rank % 2
          ? [group.allreduce(1, 'sum'), world.allreduce(1, 'sum')]
          : [world.allreduce(1, 'sum'), group.allreduce(1, 'sum')].toReversed();
      assert.deepEqual(await Promise.all(sums), [group.size, 5]);

      const previous = (group.rank + group.size - 1) % group.size;
      await world.port('p').send(members[(group.rank + 1) % group.size], 'of the world');
      await group.port('p').send((group.rank + 1) % group.size, group.port('reply'));
      const { value, source } = await group.port('p').recv({ from: previous });
      assert.equal(source, previous);
      assert.equal(value, group.port('reply'));
      assert.equal((await world.port('p').recv()).value, 'of the world');
      assert.throws(() => value.send(group.size, 1), { code: 'ERR_INVALID_RANK' });

      assert.deepEqual(
        await group.callAll(whoAmI, 0),
        members.map((member) => [member, world.rank, 0]),
      );
      assert.deepEqual(
        (await group.split(group.rank === 0 ? undefined : 7))?.members,
        group.rank === 0 ? undefined : members.slice(1),
      );
      await group.free();
      for (const use of [group.barrier, group.port, group.free])
        assert.throws(() => use(), { code: 'ERR_FREED' });
    },
  },

  'postAll, callAll and reduceAll need no call from the others': {
    ranks: 6,
    async main(world) {
      const lengths = [1, MiB, 2];
      for (const tree of TREES) {
        if (world.rank === 4) {
          for (const length of lengths) await world.postAll(note, pattern(length), { tree });
          assert.deepEqual(
            world.callAll(whoAmI, 'x', { tree }).wait(),
            range(6).map((rank) => [rank, 4, 'x']),
          );
        }
        world.quiesce().wait();
        assert.deepEqual(
          seen.splice(0, 3),
          lengths.map((length) => [4, length]),
        );
        world.barrier().wait();
      }
      if (world.rank !== 4) return;
      assert.deepEqual(await world.reduceAll(slowRank, undefined, 'sum'), Float64Array.of(15, 6));
      assert.equal(await world.spawn(4, counts), 6);
      await assert.rejects(world.callAll(failsOnTwo), { message: 'not here', rank: 2 });
      await assert.rejects(world.callAll(whenLetGo, undefined, { timeout: 0 }), {
        code: 'ERR_TIMEOUT',
      });
      for (const rank of world.members) await world.port('go').send(rank);
      await assert.rejects(world.callAll({ name: 'nope' }), { code: 'ERR_UNKNOWN_SERVICE' });
    },
  },
});
