// Window accesses and large messages, in the orders that a fabric might get wrong.
import assert from 'node:assert/strict';
import { run } from 'inuktitut';

const ROUNDS = 300;

/** Every rank counts at rank 0, which itself uses the processor's atomics all the while. */
async function atomicsAgreeWithTheProcessor(world) {
  const window = await world.window(Int32Array, 4);
  const isLast = () => Atomics.load(window.local, 3) === world.size - 1;
  let rounds = 0;
  for (; world.rank === 0 ? !isLast() : rounds < ROUNDS; rounds++) {
    await window.fetchAdd(0, 0, 1);
    await window.accumulate(0, 1, Int32Array.of(2), 'sum');
    // One attempt, since a rank that only computes would always win.
    const seen = await window.fetchAdd(0, 2, 0);
    if ((await window.compareExchange(0, 2, seen, seen + 1)) !== seen)
      await window.fetchAdd(0, 2, 1);
  }
  if (world.rank > 0) await window.fetchAdd(0, 3, 1);
  const total = await world.allreduce(rounds, 'sum');
  await window.fence();
  if (world.rank === 0)
    assert.deepEqual([...window.local], [total, 2 * total, total, world.size - 1]);
  await window.free();
}

async function everyOperatorAgreesWithJavaScript(world) {
  const OPERATORS = {
    sum: (a, b) => a + b,
    product: (a, b) => a * b,
    min: (a, b) => (a < b ? a : b),
    max: (a, b) => (a > b ? a : b),
    and: (a, b) => a & b,
    or: (a, b) => a | b,
    xor: (a, b) => a ^ b,
  };
  const next = (world.rank + 1) % world.size;
  for (const Type of [Int32Array, Uint32Array, BigInt64Array, BigUint64Array]) {
    const of = (list) => Type.from(list, Type.BYTES_PER_ELEMENT === 8 ? BigInt : Number);
    const [left, right] = [of([-1, 5, 2 ** 31 - 1, 12]), of([1, -7, 3, 10])];
    const window = await world.window(Type, 6);
    for (const [name, combine] of Object.entries(OPERATORS)) {
      await window.put(next, 2, left);
      await window.accumulate(next, 2, right, name);
      const expected = left.map((each, i) => combine(each, right[i]));
      assert.deepEqual(await window.get(next, 2, new Type(4)), expected, `${Type.name} ${name}`);
    }
    await window.free();
  }
}

/** Nothing is awaited before the next access, which may go by the fabric or as frames. */
async function accessesKeepTheirOrder(world) {
  const LENGTH = 1000;
  const window = await world.window(Float64Array, LENGTH);
  const port = world.port('order');
  const next = (world.rank + 1) % world.size;
  const filled = (value, length = LENGTH) => new Float64Array(length).fill(value);
  for (let round = 1; round <= ROUNDS / 3; round++) {
    const started = [window.put(next, 0, filled(-1))];
    if (round % 2) started.push(window.put(next, 0, filled(-2, LENGTH / 2), { stride: 2 }));
    if (round % 3) started.push(window.put(next, 0, filled(round)));
    else started.push(window.accumulate(next, 0, filled(round), 'max'));
    const got = round % 5 ? undefined : window.get(next, 0, filled(0));
    await port.send(next, round);
    await port.recv();
    assert.deepEqual(window.local, filled(round));
    if (got) assert.deepEqual(await got, filled(round));
    await Promise.all(started);
    await world.barrier();
  }
  await window.free();
}

async function largeMessagesArriveWhole(world) {
  const port = world.port('large');
  const next = (world.rank + 1) % world.size;
  for (const borrow of [false, true]) {
    const make = (rank) => ({
      first: Int32Array.from({ length: 70_001 }, (_, i) => i + rank),
      second: new Uint8Array(300_000).fill(rank + 1),
    });
    const sending = port.send(next, make(world.rank), { borrow });
    const { value, source } = await port.recv();
    assert.deepEqual(value, make(source));
    await sending;
  }
}

await run(async (world) => {
  await atomicsAgreeWithTheProcessor(world);
  await everyOperatorAgreesWithJavaScript(world);
  await accessesKeepTheirOrder(world);
  await largeMessagesArriveWhole(world);
});
