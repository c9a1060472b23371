// programs.js COUNT runs that many random task programs, and each loop, beside its sequential twin.
import { deepStrictEqual as same, ok, rejects, throws } from 'node:assert';
import { run } from 'inuktitut';
import * as tasks from 'inuktitut/tasks';

const { accumulate, execute, many, modify, pass, Random, read, shared, task, value, write } = tasks;

// Values are arrays, so that they go through the stores, and are changed in place.
const OPERATORS = [(a, b) => ((a[0] = (a[0] + b[0]) | 0), a), (a, b) => [a[0] ^ b[0]]];
const KINDS = {
  read: read(),
  write: write(),
  modify: modify(),
  add0: accumulate(OPERATORS[0]),
  add1: accumulate(OPERATORS[1]),
};
const mix = (a, b) => (Math.imul(a ^ (a >>> 15), 0x2c1b3c6d) + b + 1) | 0;
const SHAPES = Object.keys(KINDS).flatMap((first) =>
  Object.keys(KINDS).flatMap((second) =>
    [true, false].map((isDirect) => ({ first, second, isDirect })),
  ),
);

/** One body for both worlds. All that it reads goes into `trace`, so any wrong read shows. */
function body({ first, second, isDirect }, { make, fork }, seed, depth, one, list, trace) {
  let state = seed;
  const pick = (count) => ((state = mix(state, 7)) >>> 8) % count;
  const held = [[one, first], ...list.map((cell) => [cell, second])];
  for (let spin = pick(3) * 20_000; spin > 0; spin--) state = mix(state, 0);
  let seen = seed;
  for (const [cell, kind] of isDirect ? held : held.slice(1)) {
    if (kind === 'read' || kind === 'modify') seen = mix(seen, cell.get()[0]);
    if (kind === 'modify' && pick(2)) cell.get()[0] = seen;
    else if (kind === 'write' && pick(4)) cell.set([seen]);
    else if (kind.startsWith('add')) cell.add([seen], OPERATORS[kind[3]]);
  }
  trace.add([seen], OPERATORS[0]);
  for (let count = pick(3) + (depth === 3 ? 3 : 0); count > 0; count--)
    held.push([make([pick(100)]), 'modify']);
  for (let children = depth > 0 ? 2 + pick(4) : 0; children > 0; children--) {
    const index = pick(SHAPES.length);
    const [ones, others] = [SHAPES[index].first, SHAPES[index].second].map((wanted) =>
      held.filter(([, kind]) => kind === wanted || kind === 'modify').map(([cell]) => cell),
    );
    const chosen = ones[pick(ones.length || 1)];
    // Twice over only where the order within a body cannot matter.
    const rest = others.filter(
      (cell) => pick(2) && (cell !== chosen || SHAPES[index].first === 'read'),
    );
    if (chosen)
      fork(
        index,
        pick(6) === 0 ? pick(9) : undefined,
        state,
        depth - 1,
        chosen,
        [...new Set(rest)],
        trace,
      );
  }
}

const plainCell = (held) => ({
  get: () => held,
  set: (next) => (held = next),
  add: (more, operator) => (held = operator(held, more)),
});
const PLAIN = { make: plainCell, fork: (index, _, ...args) => body(SHAPES[index], PLAIN, ...args) };
const PARALLEL = {
  make: shared,
  fork: (index, place, ...args) =>
    (place === undefined ? TASKS[index] : TASKS[index].at(tasks.cyclic(place))).fork(...args),
};
const TASKS = SHAPES.map((shape, index) => {
  const first = shape.isDirect ? KINDS[shape.first] : pass(KINDS[shape.first]);
  return task(
    `shape ${index}`,
    [value(), value(), first, many(KINDS[shape.second]), KINDS.add0],
    (...args) => body(shape, PARALLEL, ...args),
  );
});

async function programs(world, count) {
  const index = SHAPES.findIndex(({ first, second }) => first === 'modify' && second === 'modify');
  for (let seed = 1; seed <= count; seed++) {
    const [theirs, ours] = [plainCell, shared].map((make) =>
      [1, 2, 3, 4, 0].map((initial) => make([initial])),
    );
    const args = ([one, ...rest]) => [seed, 4, one, rest.slice(0, -1), rest.at(-1)];
    body(SHAPES[index], PLAIN, ...args(theirs));
    await execute(world, TASKS[index], ...args(ours));
    same(
      ours.map((cell) => cell.get()),
      theirs.map((cell) => cell.get()),
      `program ${seed}`,
    );
  }
}

const slowly = (x) => {
  for (let i = 0, state = 1; i < 300; i++) state = mix(state, x);
  return x;
};
const scale = tasks.forEach(
  'scale',
  (x, index, factor, random) => slowly(x) * factor + index + random.next(),
);
const spell = tasks.reduce(
  'spell',
  (x) => String(slowly(x) % 7),
  (a, b) => a + b,
  '',
);
const sums = tasks.prefix('sums', (a, b) => slowly(a) + b);
const find = tasks.findFirst('find', (x, _, least) => slowly(x) >= least && x % 1000 === 3);
const mined = tasks.findFirst('mined', (x, _, wanted) => {
  for (let i = 0; i < 100; i++) slowly(x);
  if (x > 400) throw new Error(`mine at ${x}`);
  return x === wanted;
});
const promising = [tasks.forEach, tasks.reduce, tasks.findFirst].map((declare, index) =>
  declare(`promising ${index}`, () => Promise.resolve(1), Math.max, 0),
);
const byTens = (a, b) => Math.floor(a / 10) - Math.floor(b / 10);
const sorts = [[tasks.sort('ascending')], [tasks.sort('by tens', byTens), byTens]];

async function loops(world) {
  for (const length of [0, 1, 40_000]) {
    const data = Int32Array.from({ length }, (_, i) => mix(i, i) % 5000);
    const [random, twin] = [new Random(3), new Random(3)];
    const scaled = Float64Array.from(data);
    await scale(world, scaled, { arg: 2, random });
    same(
      [scaled, random.state],
      [Float64Array.from(data, (x, i) => 2 * x + i + twin.next()), twin.state],
    );
    same(
      (await spell(world, { from: 5, to: 5 + length })).result,
      Array.from(data, (_, i) => (i + 5) % 7).join(''),
    );
    let sum = 0;
    same(
      (await sums(world, data.slice())).result,
      data.map((x) => (sum += x)),
    );
    same(
      (await find(world, data, { arg: 4000 })).result,
      data.findIndex((x) => x >= 4000 && x % 1000 === 3),
    );
    for (const [sort, compare] of sorts)
      same((await sort(world, data.slice())).result, data.toSorted(compare));
  }
  same((await find(world, 2 ** 50, { arg: 20_000 })).result, 20_003);
  same((await sums(world, Buffer.of(1, 2, 3))).result, Buffer.of(1, 3, 6));
  same((await mined(world, 5000, { arg: 400 })).result, 400);
  await rejects(mined(world, 5000, { arg: -1 }), /mine at 401/);
  await rejects(scale(world, 10, { random: new Random(), draws: 2 }), /must draw 2 random numbers/);
  await rejects(scale(world, 10), /needs the option `random`/);
  await rejects(mined(world, 10, 3), /takes the options { arg/);
  for (const loop of promising) await rejects(loop(world, 3), /is async/);
  throws(() => tasks.sort('async', async () => 0), /is async/);
  throws(() => tasks.forEach('no step'), /must be declared with functions/);
  throws(() => new Random().jump(-1), /a jump must be/);
  throws(() => (new Random().state = [0, 0, 0, 1, 1, 1]), /state of a Random/);
}

const fill = task('fill', [write()], (cell) => cell.set(new Float64Array(20_000).fill(1)));
const weigh = task('weigh', [read(), KINDS.add0], (cell, total) => total.add([cell.get().length]));
const next = task(
  'next',
  [value(), modify()],
  (rounds, total) => rounds > 0 && round.fork(rounds - 1, total),
);
const round = task('round', [value(), pass(modify())], (rounds, total) => {
  const cell = shared();
  fill.at(tasks.fixed(1)).fork(cell);
  for (let i = 0; i < 6; i++) weigh.at(tasks.fixed(i % 2 ? 1 : 2)).fork(cell, total);
  next.at(tasks.fixed(0)).fork(rounds, total);
});

const tally = task('tally', [value(), KINDS.add0], (one, total) => {
  for (let i = 0; i < 10; i++) total.add(one);
});

async function movement(world) {
  const count = shared([0]);
  await execute(world, tally.at(tasks.cyclic(1)), [1], count);
  same(count.get(), [10], 'an operator never changes what is added');

  const total = shared([0]);
  const { transfers, held } = await execute(world, round, 19, total);
  same(total.get(), [20 * 6 * 20_000]);
  // Each array goes from rank 1 to rank 2, once, and never by way of rank 0.
  if (world.size > 2) ok(transfers === 20 && held < 10, `${transfers} transfers, ${held} held`);
}

const MISUSES = {
  'may not write': (cell) => cell.set(1),
  'may not accumulate into': (cell) => cell.add(1),
  'may not let "fill" write': (cell) => fill.fork(cell),
  'argument 1 of "fill" must be a shared object': () => fill.fork(1),
  'that it has passed to a child': () => {
    const own = shared(1);
    fill.fork(own);
    own.get();
  },
  'is async': async () => {},
};
const misuser = task('misuser', [value(), read()], (name, cell) => MISUSES[name](cell));
const thrower = task('thrower', [], () => {
  throw Object.assign(new RangeError('on purpose'), { detail: 7 });
});

async function errors(world) {
  const cell = shared(1);
  for (const name of Object.keys(MISUSES))
    await rejects(execute(world, misuser, name, cell), {
      code: 'ERR_TASK_MISUSE',
      message: RegExp(name),
    });
  throws(() => fill.fork(cell), /forked outside any task/);
  await rejects(
    execute(
      world,
      fill.at(() => 99),
      cell,
    ),
    /the place of "fill" is none of/,
  );
  if (world.size > 1)
    await rejects(
      execute(world, misuser.at(tasks.fixed(1)), () => {}, cell),
      /argument 1 of "misuser" cannot be sent/,
    );
  const running = execute(world, fill, cell);
  throws(() => cell.get(), /an execution is using it/);
  await running;
  await rejects(execute(world, thrower.at(tasks.fixed(world.size - 1))), {
    name: 'RangeError',
    detail: 7,
  });
}

await run(async (world) => {
  if (world.rank === 0) {
    await errors(world);
    await movement(world);
    await programs(world, Number(process.argv[2]));
  }
  await world.barrier();
  // From another rank, and two at once.
  if (world.rank === world.size - 1) {
    await Promise.all([loops(world), programs(world, 1)]);
    console.log('steals:', (await spell(world, 100_000)).steals);
  }
});
