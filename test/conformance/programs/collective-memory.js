// `into` and `borrow` on every collective, and reduceScatter.
import assert from 'node:assert/strict';
import { cases } from '../../support/cases.js';

/** One that goes in its frame, one that is fetched at once, and one that is pulled. */
const LENGTHS = [3, 20_000, 70_000];

function block(length, seed) {
  return new Float64Array(length).map((_, i) => 1000 * seed + (i % 97));
}

function joined(blocks) {
  return Float64Array.from(blocks.flatMap((each) => [...each]));
}

function assertIn(result, into, expected) {
  assert.deepEqual(result, expected);
  assert.equal(result.buffer, into.buffer);
}

async function fillsLists(world) {
  const { rank, size, members } = world;
  const root = size - 1;
  for (const length of LENGTHS) {
    for (const borrow of [false, true]) {
      const own = block(length, rank);
      const everyones = members.map((member) => block(length, member));
      const out = members.map((to) => block(length, 10 * rank + to));
      const calls = [
        [(into) => world.allgather(own, { into, borrow }), everyones],
        [(into) => world.gather(own, { root, into, borrow }), rank === root && everyones],
        [
          (into) => world.alltoall(out, { into, borrow }),
          members.map((from) => block(length, 10 * from + rank)),
        ],
      ];
      for (const [call, expected] of calls) {
        const list = members.map(() => new Float64Array(length));
        const flat = new Float64Array(size * length);
        const results = [await call(list), await call(flat), await call(undefined)];
        assert.deepEqual(results, Array(3).fill(expected || undefined));
        if (expected) assert.deepEqual([list, flat], [expected, joined(expected)]);
      }
      assert.deepEqual(own, block(length, rank));
    }
  }
}

async function fillsOneArray(world) {
  const { rank, size, members } = world;
  const sumTo = (length, end) => block(length, 0).map((each) => end * each + 500 * end * (end - 1));
  for (const length of LENGTHS) {
    for (const borrow of [false, true]) {
      const [own, into] = [block(length, rank), new Float64Array(length + 1)];
      const options = { into, borrow };
      const all = rank === 0 ? members.map((member) => block(length, member)) : undefined;
      assertIn(await world.scatter(all, options), into, own);
      assertIn(await world.broadcast(own, options), into, block(length, 0));
      assertIn(await world.scan(own, 'sum', options), into, sumTo(length, rank + 1));
      assertIn(await world.allreduce(own, 'sum', options), into, sumTo(length, size));
      const parts = members.map(() => own);
      assertIn(await world.reduceScatter(parts, 'sum', options), into, sumTo(length, size));
      const reduced = await world.reduce(own, 'sum', options);
      assert.deepEqual(reduced, rank === 0 ? sumTo(length, size) : undefined);
      assert.deepEqual(own, block(length, rank));
    }
  }
}

export default cases(import.meta.url, {
  'gather, allgather and alltoall fill a list or one array, on one rank': {
    ranks: 1,
    main: fillsLists,
  },
  'gather, allgather and alltoall fill a list or one array, on five ranks': {
    ranks: 5,
    main: fillsLists,
  },
  'the other collectives fill their array, on two ranks': fillsOneArray,
  'the other collectives fill their array, on five ranks': { ranks: 5, main: fillsOneArray },

  'into may be the very input, borrowed or not': {
    ranks: 3,
    async main(world) {
      const { rank, members } = world;
      for (const length of LENGTHS) {
        for (const borrow of [false, true]) {
          const blocks = members.map((to) => block(length, 10 * rank + to));
          await world.alltoall(blocks, { into: blocks, borrow });
          assert.deepEqual(
            blocks,
            members.map((from) => block(length, 10 * from + rank)),
          );
          const whole = new Float64Array(3 * length);
          const own = whole.subarray(rank * length, (rank + 1) * length);
          own.set(block(length, rank));
          await world.allgather(own, { into: whole, borrow });
          assert.deepEqual(whole, joined(members.map((member) => block(length, member))));
        }
      }
    },
  },

  'without borrow, the input may change as soon as the call returns': {
    ranks: 3,
    async main(world) {
      const { rank, members } = world;
      for (const length of LENGTHS) {
        const copies = () => members.map(() => block(length, rank));
        const inputs = [copies(), copies(), copies(), copies()];
        const started = [
          world.alltoall(inputs[0]),
          world.allgather(inputs[1][0]),
          world.gather(inputs[2][0]),
          world.reduceScatter(inputs[3], 'max'),
        ];
        for (const array of inputs.flat()) array.fill(-1);
        const all = members.map((member) => block(length, member));
        const expected = [all, all, rank === 0 ? all : undefined, block(length, 2)];
        assert.deepEqual(await Promise.all(started), expected);
      }
    },
  },

  'arrays of unequal lengths follow each other in one array': {
    ranks: 3,
    async main(world) {
      for (const unit of [2, 20_000]) {
        const all = world.members.map((member) => block(unit * (3 - member), member));
        const into = new Float64Array(6 * unit);
        assert.deepEqual(await world.allgather(all[world.rank], { into }), all);
        assert.deepEqual(into, joined(all));
      }
    },
  },

  'into changes neither its own rest nor what others get': {
    ranks: 4,
    async main(world) {
      const into = new Float64Array(16).fill(-1);
      await world.allgather(Float64Array.of(7, 7), { into });
      assert.deepEqual(into, new Float64Array(16).fill(-1).fill(7, 0, 8));
      for (const length of [2, 70_000]) {
        const bytes = world.rank === 2 ? new Uint8Array(4 * length) : undefined;
        const all = await world.allgather(Buffer.alloc(length, 1), { into: bytes });
        assert.deepEqual(all.map(Buffer.isBuffer), Array(4).fill(!bytes));
      }
    },
  },

  'reduceScatter takes numbers, one array, or any values with a function': {
    ranks: 3,
    async main(world) {
      const { rank, members } = world;
      const numbers = members.map((to) => 10 * to + rank);
      assert.equal(await world.reduceScatter(numbers, 'sum'), 30 * rank + 3);
      const array = Int32Array.of(1, 2, 3, 4, 5, 6, 7);
      const blocks = [Int32Array.of(3, 6, 9), Int32Array.of(12, 15), Int32Array.of(18, 21)];
      assert.deepEqual(await world.reduceScatter(array, 'sum'), blocks[rank]);
      const words = members.map((to) => `${rank}>${to} `);
      const sentence = await world.reduceScatter(words, (left, right) => left + right);
      assert.equal(sentence, `0>${rank} 1>${rank} 2>${rank} `);
    },
  },

  async 'memory that does not fit is an error on its own rank, and the group goes on'(world) {
    const invalid = { code: 'ERR_INVALID_ARGUMENT' };
    assert.throws(() => world.allgather(1, { into: [new Float64Array(1)] }), invalid);
    assert.throws(() => world.reduceScatter([1], 'sum'), invalid);
    assert.throws(() => world.reduceScatter([1, 2], 'mean'), invalid);
    for (const length of LENGTHS) {
      const own = block(length, world.rank);
      const misfits = {
        ERR_INTO_TOO_SMALL: new Float64Array(2 * length - 2),
        ERR_INTO_TYPE: new Float32Array(2 * length),
      };
      for (const [code, misfit] of Object.entries(misfits)) {
        const exchange = world.alltoall([own, own], {
          into: world.rank === 1 ? misfit : undefined,
        });
        if (world.rank === 1) await assert.rejects(exchange, { code });
        else assert.deepEqual(await exchange, [own, block(length, 1)]);
      }
    }
    assert.equal(await world.allreduce(1, 'sum'), 2);
  },
});
