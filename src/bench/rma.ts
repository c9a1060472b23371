// The first rank accesses the last, each time waiting until that has taken effect.
import { deepStrictEqual, strictEqual } from 'node:assert';
import type { Figure } from './figure.js';
import { type Bench, pattern, type Trial } from './measure.js';

const SIZES = [8, 1 << 20];

export async function rma(bench: Bench): Promise<Figure[]> {
  const { world } = bench;
  const to = world.size - 1;
  const window = await world.window(Uint8Array, Math.max(...SIZES));
  const counter = await world.window(Float64Array, 1);
  const trial = (
    test: string,
    bytes: number,
    access: () => unknown,
    verify: () => void,
  ): Trial => ({
    test,
    style: 'wait',
    bytes,
    batch(rounds) {
      for (let i = 0; world.rank === 0 && i < rounds; i++) access();
    },
    verify: () => world.rank === 0 && verify(),
  });
  const transfers = SIZES.flatMap((bytes) => {
    const [out, into] = [pattern(bytes, bytes), new Uint8Array(bytes)];
    const get = (): unknown => window.get(to, 0, into).wait();
    return [
      trial(
        'put',
        bytes,
        () => window.put(to, 0, out).wait(),
        () => deepStrictEqual(get(), out),
      ),
      trial('get', bytes, get, () => deepStrictEqual(into, out)),
    ];
  });
  let count = 0;
  const counted = (): void => strictEqual(counter.fetchAdd(to, 0, 0).wait(), count);
  const figures = await bench.measure([
    ...transfers,
    trial('fetchAdd', 8, () => (count++, counter.fetchAdd(to, 0, 1).wait()), counted),
    trial(
      'compareExchange',
      8,
      () => counter.compareExchange(to, 0, count, ++count).wait(),
      counted,
    ),
  ]);
  await Promise.all([window.free(), counter.free()]);
  return figures;
}
