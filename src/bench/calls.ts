// A call's round trip, and several ping-pongs at once.
import { strictEqual } from 'node:assert';
import { service } from '../index.js';
import type { Figure } from './figure.js';
import type { Bench, Trial } from './measure.js';
import { PLAYERS, type PingpongTable, tableFor, verifyTable } from './pingpong.js';

export const increment = service('increment', (n: number) => n + 1);
const incrementLater = service('increment later', async (n: number) => n + 1);
const play = service('play', ({ table, rounds }: { table: PingpongTable; rounds: number }) => {
  PLAYERS.wait(table, rounds);
  return table.into;
});

/** Makes a trial of dependent steps: each is given the result of the last. */
export function chain(
  test: string,
  style: string,
  step: ((n: number) => PromiseLike<number>) | undefined,
): Trial {
  let n = 0;
  return {
    test,
    style,
    async batch(rounds) {
      n = 0;
      if (step) for (let i = 0; i < rounds; i++) n = await step(n);
    },
    verify: (rounds) => strictEqual(n, step ? rounds : 0),
  };
}

export function calls(bench: Bench): Promise<Figure[]> {
  const { world } = bench;
  const to = world.size - 1;
  const steps = {
    plain: (n: number) => world.call(to, increment, n),
    async: (n: number) => world.call(to, incrementLater, n),
    spawn: (n: number) => world.spawn(to, increment, n),
  };
  return bench.measure(
    Object.entries(steps).map(([style, step]) =>
      chain('call', style, world.rank === 0 ? step : undefined),
    ),
  );
}

/**
 * Runs several ping-pongs at once. Each figure is the time per message, counting the messages of
 * all threads.
 */
export function concurrent(bench: Bench): Promise<Figure[]> {
  const { world } = bench;
  const onThread = async (table: PingpongTable, rounds: number): Promise<void> =>
    table.into.set(await world.spawn(world.rank, play, { table, rounds }, { dedicated: true }));
  const trial = (count: number, kind: string, start: typeof onThread): Trial => {
    const tables = Array.from({ length: count }, (_, tag) => tableFor(bench, 8, tag));
    return {
      test: 'concurrent',
      style: `${count} ${kind}`,
      bytes: 8,
      operations: 2 * count,
      batch: (rounds) => Promise.all(tables.map((table) => start(table, rounds))),
      verify: () => tables.forEach(verifyTable),
    };
  };
  return bench.measurePair([
    ...[2, 8, 64].map((count) => trial(count, 'light', PLAYERS.await)),
    ...[1, 2].map((count) => trial(count, 'OS', onThread)),
  ]);
}
