// Rank 0 accesses rank 1, each time waiting until that has taken effect.
import { deepStrictEqual } from 'node:assert';
import { run } from '../../index.js';
import { measure, type Trial } from './measure.js';

const SIZES = [8, 1 << 20];

await run(async (world) => {
  const window = await world.window(Uint8Array, Math.max(...SIZES));
  const slow = world.transportTo(1 - world.rank) !== 'shm';
  const trials = SIZES.flatMap((bytes) => {
    const operations = bytes > 8 ? 100 : slow ? 2000 : 20_000;
    const out = new Uint8Array(bytes).map((_, i) => (i % 251) + 1);
    const into = new Uint8Array(bytes);
    const trial = (test: string, access: () => unknown, verify?: () => void): Trial => ({
      test,
      style: 'wait',
      bytes,
      operations,
      batch() {
        for (let i = 0; world.rank === 0 && i < operations; i++) access();
      },
      verify: world.rank === 0 ? verify : undefined,
    });
    return [
      trial('put', () => window.put(1, 0, out).wait()),
      trial(
        'get',
        () => window.get(1, 0, into).wait(),
        () => deepStrictEqual(into, out),
      ),
    ];
  });
  return measure(world, trials);
});
