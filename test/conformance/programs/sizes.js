import assert from 'node:assert/strict';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir, totalmem } from 'node:os';
import { join } from 'node:path';
import { external, service } from 'inuktitut';
import { cases, MiB, pattern } from '../../support/cases.js';

const KiB = 1024;
const GiB = 1024 * MiB;
// The staging threshold, the eager limit, the largest frame and the ring, each with its neighbours.
const EDGES = [512, 32 * KiB, 64 * KiB, 65 * KiB, 66 * KiB, 96 * KiB, 512 * KiB, MiB];
const SIZES = [
  0,
  1,
  16,
  17,
  ...EDGES.flatMap((edge) => [-48, -16, -1, 0, 1].map((by) => edge + by)),
];

const seen = [];
const echo = service('echo', (value) => value);
const check = service('check', (value) => {
  const data = value.data ?? value;
  assert.deepEqual(data, pattern(data.length, data.length));
  seen.push(data.length);
});
const count = service('count', (value) => void seen.push(value.length));

export default cases(import.meta.url, {
  async 'every size arrives, in order across posts, calls and ports'(world) {
    const port = world.port('p');
    const other = 1 - world.rank;
    const receives = SIZES.map(() => port.recv().then(({ value }) => check.handler(value)));
    await world.barrier();
    const sends = SIZES.flatMap((size) => [
      world.post(other, check, pattern(size, size)),
      port.send(other, pattern(size, size), { borrow: true }),
      world.call(other, check, { data: pattern(size, size) }),
    ]);
    await Promise.all([...sends, ...receives]);
    await world.quiesce();
    assert.deepEqual(
      seen,
      SIZES.flatMap((size) => [size, size, size]),
    );
  },

  async 'large values of every shape go there and back'(world) {
    const shared = pattern(2 * MiB).buffer;
    const values = [
      'é'.repeat(MiB),
      Array.from({ length: 200_000 }, (_, i) => i / 3),
      Array.from({ length: 1500 }, (_, i) => pattern(5000, i)),
      { text: 'x'.repeat(MiB), data: pattern(MiB), small: pattern(9) },
      { shared, words: new Int32Array(shared, 8, 100_000), view: new DataView(shared, 3) },
      Buffer.from(pattern(MiB)),
    ];
    for (const to of [world.rank, 1 - world.rank]) {
      for (const value of values) {
        for (const borrow of [false, true]) {
          assert.deepEqual(await world.call(to, echo, value, { borrow }), value);
        }
      }
    }
  },

  'a 3 GiB array arrives between its neighbours': {
    skip: Math.min(totalmem(), process.constrainedMemory() || Infinity) < 5 * GiB,
    async main(world) {
      const port = world.port('p');
      const marks = (array) => Array.from({ length: 3072 }, (_, i) => array[i * MiB + i]);
      if (world.rank === 0) {
        const array = new Uint8Array(3 * GiB);
        for (let i = 0; i < 3072; i++) array[i * MiB + i] = (i % 255) + 1;
        array[array.length - 1] = 77;
        await Promise.all(
          ['before', array, 'after'].map((value) => port.send(1, value, { borrow: true })),
        );
        return;
      }
      const [before, array, after] = [0, 1, 2].map(() => port.recv().wait().value);
      assert.deepEqual(
        [before, array.length, array.at(-1), after],
        ['before', 3 * GiB, 77, 'after'],
      );
      assert.deepEqual(
        marks(array),
        Array.from({ length: 3072 }, (_, i) => (i % 255) + 1),
      );
    },
  },

  async 'messages leave while their sender computes'(world) {
    const port = world.port('p');
    if (world.rank === 1) {
      const flag = (await port.recv()).value;
      while (seen.length < 20_002) await world.yield();
      writeFileSync(flag, '');
      return world.port('gone').send(0);
    }
    const flag = join(tmpdir(), `inuk-${crypto.randomUUID()}`);
    // More than a ring holds, then a large one, and this rank never lets its progress engine run.
    void port.send(1, flag);
    for (let i = 0; i < 20_000; i++) void world.post(1, count, 'small');
    void world.post(1, count, pattern(8 * MiB));
    void world.post(1, count, 'last');
    external(() => {
      const deadline = performance.now() + 60_000;
      while (!existsSync(flag)) assert.ok(performance.now() < deadline);
    }).wait();
    await world.port('gone').recv();
    rmSync(flag);
  },
});
