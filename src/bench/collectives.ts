import { deepStrictEqual, ok } from 'node:assert';
import type { TreeOptions } from '../index.js';
import type { Figure } from './figure.js';
import { type Bench, pattern, type Trial } from './measure.js';

const TREES: Record<string, TreeOptions['tree']> = {
  default: undefined,
  flat: 'flat',
  'alpha 0.3': { alpha: 0.3 },
  'alpha 0.5': { alpha: 0.5 },
  'alpha 0.7': { alpha: 0.7 },
  chain: 'chain',
};

export function barrierTrial({ world }: Bench): Trial {
  return {
    test: 'barrier',
    style: 'wait',
    batch(rounds) {
      for (let i = 0; i < rounds; i++) world.barrier().wait();
    },
  };
}

export function allreduceTrial({ world }: Bench, bytes: number): Trial {
  const { rank, size } = world;
  const out = new Float64Array(bytes / 8).map((_, i) => i + rank);
  const into = new Float64Array(out.length);
  return {
    test: 'allreduce',
    style: 'wait',
    bytes,
    batch(rounds) {
      for (let i = 0; i < rounds; i++) world.allreduce(out, 'sum', { into }).wait();
    },
    verify: () => ok(into.every((sum, i) => sum === size * (i + (size - 1) / 2))),
  };
}

export function barrier(bench: Bench): Promise<Figure[]> {
  return bench.measure([barrierTrial(bench)]);
}

export function allreduce(bench: Bench): Promise<Figure[]> {
  return bench.measure([8, 1 << 20].map((bytes) => allreduceTrial(bench, bytes)));
}

/** The root rotates, so that one broadcast does not overlap the next. */
export function broadcast(bench: Bench): Promise<Figure[]> {
  const { world } = bench;
  const trials = [8, 1 << 20].flatMap((bytes) =>
    Object.entries(TREES).map(([style, tree]): Trial => {
      const out = pattern(bytes, world.rank);
      const into = new Uint8Array(bytes);
      return {
        test: 'broadcast',
        style,
        bytes,
        batch(rounds) {
          for (let i = 0; i < rounds; i++)
            world.broadcast(out, { root: i % world.size, tree, into }).wait();
        },
        verify: (rounds) => deepStrictEqual(into, pattern(bytes, (rounds - 1) % world.size)),
      };
    }),
  );
  return bench.measure(trials);
}
