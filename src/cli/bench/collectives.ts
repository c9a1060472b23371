import { ok } from 'node:assert';
import { run } from '../../index.js';
import { measure, type Trial } from './measure.js';

await run((world) => {
  const barrier: Trial = {
    test: 'barrier',
    style: 'wait',
    bytes: 0,
    operations: 8000,
    batch() {
      for (let i = 0; i < this.operations; i++) world.barrier().wait();
    },
  };
  const reductions = [8, 1 << 20].map((bytes): Trial => {
    const operations = bytes > 8 ? 100 : 8000;
    const out = new Float64Array(bytes / 8).map((_, i) => i + world.rank);
    const into = new Float64Array(out.length);
    return {
      test: 'allreduce',
      style: 'wait',
      bytes,
      operations,
      batch() {
        for (let i = 0; i < operations; i++) world.allreduce(out, 'sum', { into }).wait();
      },
      verify: () => ok(into.every((sum, i) => sum === 2 * i + 1)),
    };
  });
  return measure(world, [barrier, ...reductions]);
});
