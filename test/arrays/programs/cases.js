// The jobs of arrays.test.ts. The first argument names the case.
import assert from 'node:assert/strict';
import { mark, run } from 'inuktitut';
import { createArray, multiply, saveArray } from 'inuktitut/arrays';

const CASES = {
  async 'marked steps'(world) {
    const a = await createArray(world, Float64Array, [40, 40], {
      halo: 2,
      periodic: true,
      corners: true,
    });
    const b = await a.redistribute({ distribution: 'cyclic' });
    const schedule = await a.schedule([0, 0, 39, 1599, 1560, 1]);
    await b.copyFrom(a, [1, 0]);
    for (const step of [
      () => a.exchangeHalos(),
      () => b.copyFrom(a, [1, 0]),
      () => schedule.gather(a),
    ]) {
      await world.barrier();
      mark('start');
      await step();
      mark('end');
    }
  },

  async 'large transposition'(world) {
    const [N, MiB] = [6000, 2 ** 20];
    const a = (await createArray(world, Float64Array, [N, N])).fill((y, x) => y * N + x);
    const b = (await a.clone()).fill(0);
    const before = process.resourceUsage().maxRSS;
    await b.copyFrom(a, [1, 0]);
    await saveArray(b, 'b.npy');
    const [first] = b.toGlobal(0, 0);
    assert.equal(
      b.local.data.findIndex((value, at) => value !== (at % N) * N + first + Math.floor(at / N)),
      -1,
    );
    // The half that leaves a rank is 69 MiB, and so is the half that comes.
    const grown = ((process.resourceUsage().maxRSS - before) * 1024) / MiB;
    assert.ok(grown < 100, grown + ' MiB');
  },

  async 'exchange on groups'(world) {
    const group = await world.split(world.rank % 2);
    const a = (
      await createArray(group, Int32Array, [2 * group.size], { halo: 1, periodic: true })
    ).fill(world.rank);
    const exchange = a.exchangeHalos();
    await assert.rejects(a.exchangeHalos(), /has not finished/);
    await exchange;
    assert.deepEqual([...a.local.data], [world.rank ^ 2, world.rank, world.rank, world.rank ^ 2]);
    await assert.rejects(createArray(world, Int32Array, [4], { alignWith: a }), /another group/);
  },

  async 'calls started together'(world) {
    const make = () => createArray(world, Float64Array, [60, 60], { halo: 1, periodic: true });
    const [a, b, c] = [(await make()).fill(1), await make(), await make()];
    const [, sum, , dot, , copy, , product] = await Promise.all([
      b.copyFrom(a),
      b.reduce('sum'),
      b.exchangeHalos(),
      b.dot(a),
      a.exchangeHalos(),
      b.clone(),
      multiply(c, a, b),
      c.reduce('min'),
    ]);
    assert.deepEqual([sum, dot, product, copy.local.data[1]], [3600, 3600, 60, 1]);
    const calls = [
      () => a.clone(),
      () => a.transpose(),
      () => a.redistribute({ distribution: 'cyclic' }),
      () => a.reduceAlong(0, 'max'),
    ];
    for (let round = 0; round < 10; round++)
      for (const call of calls) assert.ok(!(await (await call()).get()).includes(0), String(call));
  },

  async 'integers and overlaps'(world) {
    const make = async (type, shape, value, options) =>
      (await createArray(world, type, shape, options)).fill(value);
    const threes = await make(Int16Array, [1, 60], 3);
    assert.deepEqual(
      [...(await (await threes.reduceAlong(1, 'product')).get())],
      [Number(BigInt.asIntN(16, 3n ** 60n))],
    );
    const [a, c] = [await make(Int32Array, [1, 1], 2 ** 31 - 1), await make(Int32Array, [1, 1], 0)];
    await multiply(c, a, a);
    assert.equal(await c.reduce('sum'), 1);
    assert.equal(
      await (await make(Int32Array, [400], (i) => (i === 399 ? 0 : 1000))).reduce('product'),
      0,
    );
    const line = await make(Int32Array, [9], (i) => i + 1, { distribution: 'none' });
    if (world.rank === 0) await line.put([[0, 9, 2]], line.local.data.subarray(0, 5));
    const schedule = await line.schedule(BigInt64Array.of(4n, 6n, 8n));
    assert.deepEqual([...(await schedule.gather(line))], [3, 4, 5]);
  },

  async 'another kernel'(world) {
    const make = async (value) =>
      (await createArray(world, Float64Array, [5, 5], { distribution: { cyclic: 2 } })).fill(value);
    const [a, b, c] = [
      await make((i, j) => Math.abs(i - j) ** 2),
      await make((i, j) => Math.abs(i - j) ** 2),
      await make(Infinity),
    ];
    const at = ({ offset, stride }, i, j) => offset + i * stride[0] + j;
    const shortest = (c, a, b) => {
      for (let i = 0; i < c.shape[0]; i++)
        for (let j = 0; j < c.shape[1]; j++)
          for (let k = 0; k < a.shape[1]; k++)
            c.data[at(c, i, j)] = Math.min(
              c.data[at(c, i, j)],
              a.data[at(a, i, k)] + b.data[at(b, k, j)],
            );
    };
    await multiply(c, a, b, { kernel: shortest, add: true });
    // Two steps of half the way, each at the square of its length.
    assert.deepEqual([...(await c.get([0]))], [0, 1, 2, 5, 8]);
    await assert.rejects(
      multiply(c, a, b, {
        kernel() {
          if (world.rank === 1) throw new Error('no BLAS');
        },
      }),
      /no BLAS/,
    );
  },

  async 'members that disagree'(world) {
    const one = world.rank === 1;
    const differ = (call, message) =>
      assert.rejects(call, { code: 'ERR_COLLECTIVE_MISMATCH', message });
    await differ(
      createArray(world, Float64Array, [one ? 9 : 8, 4]),
      /differ in the shape: rank 0 has \[8,4\], and rank 1 has \[9,4\]/,
    );
    await differ(createArray(world, one ? Int32Array : Float64Array, [8]), /in the type/);
    await differ(
      createArray(world, Float64Array, [8], { distribution: one ? 'cyclic' : 'block' }),
      /in the distribution/,
    );
    await differ(createArray(world, Float64Array, [8], { halo: Number(one) }), /in the halo/);
    await assert.rejects(createArray(world, Float64Array, [one ? -1 : 8]), {
      code: 'ERR_INVALID_ARGUMENT',
      message: one ? /not -1/ : /failed on rank 1/,
    });
    const [a, b] = await Promise.all([0, 1].map(() => createArray(world, Float64Array, [8, 8])));
    await differ((one ? a : b).transpose(), /in the array/);
    await differ(one ? a.clone() : a.transpose(), /in the call/);
    await differ(a.reduceAlong(Number(one), 'sum'), /in the dimension/);
    await assert.rejects(a.schedule([one ? 64 : 0]), { code: 'ERR_OUT_OF_BOUNDS' });
    await assert.rejects(a.reduce(one ? 'xor' : 'sum'), {
      code: one ? 'ERR_INVALID_ARGUMENT' : 'ERR_COLLECTIVE_MISMATCH',
    });
    assert.equal(await a.fill(1).reduce('sum'), 64);
  },

  // The second argument names the call.
  async 'reductions that differ'(world) {
    const one = world.rank === 1;
    const [a, b] = await Promise.all([0, 1].map(() => createArray(world, Float64Array, [8])));
    const call = {
      'the array of a reduce': () => (one ? a : b).reduce('sum'),
      'the operator of a reduce': () => a.reduce(one ? 'min' : 'max'),
      'the other array of a dot': () => a.dot(one ? a : b),
    }[process.argv[3]];
    await assert.rejects(call(), { code: 'ERR_COLLECTIVE_MISMATCH' });
  },

  async mistakes(world) {
    const make = (shape, options) => createArray(world, Float64Array, shape, options);
    const [a, line, empty] = [await make([4, 6]), await make([6]), await make([0])];
    const schedule = await a.schedule([0]);
    const cases = [
      [() => createArray(Float64Array, [4]), /the world or a group/],
      [() => createArray(world, Array, [4]), /a class of typed array/],
      [() => make([1, 1, 1, 1, 1]), /1 to 4 lengths/],
      [() => make([4], { halos: 1 }), /no option "halos"/],
      [() => make([4, 4], { halo: [1] }), /a list of 2/],
      [() => make([4], { distribution: 'blocks' }), /not 'blocks'/],
      [
        () => make([4], { distribution: { sizes: [1, 2] } }),
        /add up to 3, but the dimension has 4/,
      ],
      [() => make([4, 4], { grid: [2, 2] }), /needs 4 ranks, but the group has 2/],
      [() => make([4], { distribution: 'cyclic', halo: 1 }), /cyclic, and so can have no halo/],
      [() => make([4], { alignWith: a, grid: [2] }), /takes no distribution or grid/],
      [() => a.get([4]), /ERR_OUT_OF_BOUNDS: the index in dimension 0 is 4/],
      [() => a.get([null, [2, 7]]), /ERR_OUT_OF_BOUNDS: the range \[2, 7\] leaves dimension 1/],
      [() => a.put([0], new Float64Array(5)), /a Float64Array of 6, not a Float64Array of 5/],
      [() => a.accumulate([0, 0], Float64Array.of(1), 'xor'), /sum, product, min, max, not 'xor'/],
      [() => a.owner(1), /2 numbers/],
      [() => a.toGlobal(9, 9), /outside this rank's part/],
      [() => a.fill(1n), /an element of a Float64Array/],
      [() => a.transpose([0, 0]), /from 0 to 1 in some order/],
      [() => a.copyFrom(line), /cannot be copied/],
      [() => a.copyFrom(a), /to itself/],
      [() => a.dot(line), /one type, shape and distribution/],
      [() => line.reduceAlong(0, 'sum'), /Use reduce/],
      [() => empty.reduce('max'), /no max of no elements/],
      [() => multiply(a, a, line), /does not fit/],
      [() => multiply(a, a, a, { add: 1 }), /add must be true or false/],
      [() => make([1e6, 1e6]), /ERR_TOO_LARGE.*1000000, 1000000/],
      [() => schedule.gather(line), /differs in its shape/],
      [() => saveArray(Promise.resolve(a), 'x.npy'), /needs an await/],
      [() => a.free().then(() => a.local), /ERR_FREED/],
      [() => a.exchangeHalos(), /ERR_FREED/],
    ];
    for (const [call, message] of cases)
      await assert.rejects(
        async () => call(),
        (error) => (assert.match(error.message, message), error.code.startsWith('ERR_')),
        String(call),
      );
  },
};

await run(CASES[process.argv[2]]);
