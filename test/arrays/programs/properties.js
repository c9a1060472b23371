// Random shapes, layouts and operations, each checked against the same on a sequential array.
// Arguments: the seed, and how many cases. Every rank draws the same numbers.
import assert from 'node:assert/strict';
import { run } from 'inuktitut';
import { createArray, loadArray, multiply, saveArray } from 'inuktitut/arrays';

const [firstSeed, cases] = process.argv.slice(2).map(Number);
const TYPES = [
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
];

let state;
function below(limit) {
  state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
  return Math.floor((state / 2 ** 32) * limit);
}
const oneOf = (list) => list[below(list.length)];
const shuffled = (list) =>
  list
    .map((item) => [below(1000), item])
    .toSorted(([a], [b]) => a - b)
    .map(([, item]) => item);
const range = (from, to, step = 1) =>
  Array.from({ length: Math.max(Math.ceil((to - from) / step), 0) }, (_, i) => from + i * step);
const product = (lists) =>
  lists.reduce((heads, list) => heads.flatMap((head) => list.map((item) => [...head, item])), [[]]);
const indicesOf = (shape) => product(shape.map((length) => range(0, length)));
const flat = (shape, index) => index.reduce((place, each, axis) => place * shape[axis] + each, 0);
const placeOf = ({ offset, stride }, index) =>
  index.reduce((place, each, axis) => place + each * stride[axis], offset);
const elementOf = (type, n) => (type.name.startsWith('Big') ? BigInt(n) : n);

function randomLayout(shape, ranks) {
  let left = ranks;
  const grid = shape.map(() => 0);
  const distribution = shape.map((length, axis) => {
    const kind = oneOf(['block', 'block', 'cyclic', 'none', 'blocks', 'sizes']);
    const parts = kind === 'sizes' || (kind !== 'none' && below(3) === 0) ? 1 + below(left) : 0;
    left = Math.floor(left / (parts || 1));
    grid[axis] = parts;
    if (kind === 'blocks') return { cyclic: 1 + below(4) };
    if (kind !== 'sizes') return kind;
    const cuts = [
      0,
      ...range(1, parts)
        .map(() => below(length + 1))
        .toSorted((a, b) => a - b),
      length,
    ];
    return { sizes: cuts.slice(1).map((cut, part) => cut - cuts[part]) };
  });
  const halo = distribution.map((each) =>
    each === 'cyclic' || each.cyclic ? 0 : oneOf([0, 1, 1, 2, shape.length > 2 ? 3 : 9]),
  );
  return {
    distribution,
    grid,
    halo,
    periodic: shape.map(() => below(2) === 0),
    corners: below(2) === 0,
  };
}

/** A distributed array, and a sequential one with the same elements. */
async function pair(world, type, shape, options = randomLayout(shape, world.size)) {
  const model = type.from(indicesOf(shape), () => elementOf(type, 1 + below(100)));
  const array = await createArray(world, type, shape, options);
  return [array.fill((...index) => model[flat(shape, index)]), model, options];
}

/** Looks at the memory of each rank, and so does not rely on `get`. */
async function expectHolds(array, model) {
  const { local, group, shape } = array;
  const own = indicesOf(local.shape);
  for (const index of own) {
    const global = array.toGlobal(...index);
    assert.deepEqual([array.owner(...global), array.toLocal(...global)], [group.rank, index]);
    assert.equal(
      local.data[placeOf(local, index)],
      model[flat(shape, global)],
      `element ${global}`,
    );
  }
  assert.equal(await group.allreduce(own.length, 'sum'), model.length);
}

function randomSection(shape) {
  const section = shape.map((length) => {
    const [a, b] = [below(length + 1), below(length + 1)];
    return oneOf([
      null,
      a < length ? a : null,
      [Math.min(a, b), Math.max(a, b)],
      [Math.min(a, b), length, 1 + below(3)],
    ]);
  });
  const lists = section.map((each, axis) =>
    each === null ? range(0, shape[axis]) : Array.isArray(each) ? range(...each) : [each],
  );
  return [section, product(lists).map((index) => flat(shape, index))];
}

const COMBINE = {
  sum: (a, b) => a + b,
  min: (a, b) => (a < b ? a : b),
  max: (a, b) => (a > b ? a : b),
  xor: (a, b) => a ^ b,
};
const randomOperator = (type) =>
  oneOf(Object.keys(COMBINE).slice(0, type.name.startsWith('Float') ? 3 : 4));

const PROPERTIES = {
  async halos(world, type, shape, [array, model, { halo, periodic, corners }]) {
    const { local } = array;
    await array.exchangeHalos();
    await array.exchangeHalos();
    const cells = local.shape.includes(0)
      ? []
      : product(local.shape.map((length, axis) => range(-halo[axis], length + halo[axis])));
    for (const index of cells) {
      const global = array
        .toGlobal(...index)
        .map((each, axis) => (periodic[axis] ? (each + 99 * shape[axis]) % shape[axis] : each));
      const outside = index.filter((each, axis) => each < 0 || each >= local.shape[axis]).length;
      const isFilled =
        (corners || outside < 2) && global.every((each, axis) => each >= 0 && each < shape[axis]);
      assert.equal(
        local.data[placeOf(local, index)],
        isFilled ? model[flat(shape, global)] : elementOf(type, 0),
        `halo cell ${index}`,
      );
    }
  },

  async sections(world, type, shape, [array, model]) {
    const [[read, readPlaces], [written, places], [added, addedPlaces]] = [0, 1, 2].map(() =>
      randomSection(shape),
    );
    const writer = below(world.size);
    await array.sync();
    assert.deepEqual(
      await array.get(read),
      type.from(readPlaces, (place) => model[place]),
    );
    await array.sync();
    const values = type.from(places, (place) => (model[place] = elementOf(type, below(100))));
    if (world.rank === writer) await array.put(written, values);
    await array.sync();
    await array.accumulate(
      added,
      type.from(addedPlaces, (_, i) => elementOf(type, i % 5)),
    );
    addedPlaces.forEach((place, i) => (model[place] += elementOf(type, (i % 5) * world.size)));
    await array.sync();
    await expectHolds(array, model);
  },

  async reductions(world, type, shape, [array, model]) {
    const [op, axis] = [model.length > 0 ? randomOperator(type) : 'sum', below(shape.length)];
    const total = (values) => (values.length > 0 ? values.reduce(COMBINE[op]) : elementOf(type, 0));
    assert.equal(await array.reduce(op), total([...model]));
    const [other, theirs] = await pair(world, type, shape, { alignWith: array });
    assert.equal(
      await array.dot(other),
      model.reduce((sum, each, i) => sum + each * theirs[i], elementOf(type, 0)),
    );
    await other.free();
    if (shape.length === 1) return;
    const along = (index) =>
      range(0, shape[axis]).map((each) => model[flat(shape, index.toSpliced(axis, 0, each))]);
    const reduced = await array.reduceAlong(axis, op);
    await expectHolds(
      reduced,
      type.from(indicesOf(shape.toSpliced(axis, 1)), (index) => total(along(index))),
    );
    await reduced.free();
  },

  async copies(world, type, shape, [array, model]) {
    const axes = shuffled([...shape.keys()]);
    const turned = axes.map((axis) => shape[axis]);
    const expected = type.from(
      indicesOf(turned),
      (index) =>
        model[
          flat(
            shape,
            shape.map((_, axis) => index[axes.indexOf(axis)]),
          )
        ],
    );
    const [target] = await pair(world, type, turned);
    const made = await Promise.all([
      array.redistribute(randomLayout(shape, world.size)),
      array.clone(),
      array.transpose(axes),
      target.copyFrom(array, axes),
    ]);
    await target.fill(elementOf(type, 0)).copyFrom(array, axes);
    for (const [index, each] of made.with(3, target).entries()) {
      await expectHolds(each, index < 2 ? model : expected);
      await each.free();
    }
  },

  async alignment(world, type, shape, [array]) {
    const alignAxes = shuffled([...shape.keys()]);
    const [other, model] = await pair(
      world,
      type,
      alignAxes.map((axis) => shape[axis] + below(2)),
      { alignWith: array, alignAxes },
    );
    await expectHolds(other, model);
    for (const index of indicesOf(shape))
      assert.equal(other.owner(...alignAxes.map((axis) => index[axis])), array.owner(...index));
    await other.free();
  },

  async schedules(world, type, shape, [array, model]) {
    const lists = world.members.map(() =>
      range(0, model.length && below(40)).map(() => below(model.length)),
    );
    const own = lists[world.rank];
    const schedule = await array.schedule(own);
    for (let round = 0; round < 2; round++) {
      assert.deepEqual(
        await schedule.gather(array),
        type.from(own, (index) => model[index]),
      );
      await schedule.scatterAdd(
        array,
        type.from(own, (index) => elementOf(type, index % 3)),
      );
      for (const index of lists.flat()) model[index] += elementOf(type, index % 3);
    }
    await expectHolds(array, model);
  },

  async files(world, type, shape, [array, model]) {
    await saveArray(array, 'saved.npy');
    const loaded = await loadArray(world, 'saved.npy', randomLayout(shape, world.size));
    assert.deepEqual([loaded.type, loaded.shape], [type, shape]);
    await expectHolds(loaded, model);
    await loaded.free();
  },

  async products(world, type) {
    const [m, k, n] = [below(9), oneOf([below(9), 130 + below(140)]), below(9)];
    const [[a, left], [b, right], [c, before]] = [
      await pair(world, type, [m, k]),
      await pair(world, type, [k, n]),
      await pair(world, type, [m, n]),
    ];
    const add = below(2) === 0;
    await multiply(c, a, b, { add });
    const entry = ([i, j], at) =>
      range(0, k).reduce(
        (sum, l) => sum + left[i * k + l] * right[l * n + j],
        add ? before[at] : elementOf(type, 0),
      );
    await expectHolds(c, type.from(indicesOf([m, n]), entry));
    await Promise.all([a, b, c].map((each) => each.free()));
  },
};

await run(async (world) => {
  const names = Object.keys(PROPERTIES);
  for (const seed of range(firstSeed, firstSeed + cases)) {
    state = Math.imul(seed, 0x9e3779b1);
    below(1);
    const [name, type, dimensions] = [names[seed % names.length], oneOf(TYPES), 1 + below(4)];
    const shape = range(0, dimensions).map(() =>
      below(25) === 0 ? 0 : 1 + below([300, 70, 8, 5][dimensions - 1] >> below(3)),
    );
    const made = await pair(world, type, shape);
    await PROPERTIES[name](world, type, shape, made).catch((error) => {
      throw new Error(
        `${name} of seed ${seed}: ${type.name} [${shape}] ${JSON.stringify(made[2])}`,
        { cause: error },
      );
    });
    await made[0].free();
  }
  if (world.rank === 0) console.log(`${cases} cases hold`);
});
