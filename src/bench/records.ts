// A large value made of small objects, beside what Node needs to copy it within a thread.
import { deepStrictEqual } from 'node:assert';
import type { Figure } from './figure.js';
import type { Bench, Trial } from './measure.js';

const COUNT = 20_000;

export function records(bench: Bench): Promise<Figure[]> {
  const { world, peer = 0 } = bench;
  const port = world.port<object[]>('records');
  const sent = Array.from({ length: COUNT }, (_, id) => ({
    id,
    name: `record ${id}`,
    x: id / 3,
    y: -id,
    isEven: id % 2 === 0,
  }));
  let last: object[] | undefined;
  const verify = (): void => deepStrictEqual(last, sent);
  const trials: Trial[] = [
    {
      test: 'records',
      style: 'await',
      operations: 2,
      async batch(rounds) {
        for (let i = 0; i < rounds; i++) {
          if (peer !== 0) await port.send(peer, sent);
          last = (await port.recv({ from: peer })).value;
          if (peer === 0) await port.send(peer, sent);
        }
      },
      verify,
    },
    {
      test: 'records',
      style: 'structuredClone',
      batch(rounds) {
        for (let i = 0; world.rank === 0 && i < rounds; i++) last = structuredClone(sent);
      },
      verify,
    },
  ];
  return bench.measurePair(trials);
}
