// Half a round trip between two ranks, each sending from one array and receiving into another.
import { deepStrictEqual } from 'node:assert';
import { type Port, run } from '../../index.js';
import { measure, type Trial } from './measure.js';
import { roundsFor, SIZES } from './sizes.js';

type Game = (
  port: Port<Uint8Array>,
  rank: number,
  rounds: number,
  out: Uint8Array,
  into: Uint8Array,
) => unknown;

const STYLES: Record<string, Game> = {
  wait(port, rank, rounds, out, into) {
    const from = 1 - rank;
    for (let i = 0; i < rounds; i++) {
      if (rank === 0) port.send(1, out, { borrow: true }).wait();
      port.recv({ from, into }).wait();
      if (rank === 1) port.send(0, out, { borrow: true }).wait();
    }
  },
  async await(port, rank, rounds, out, into) {
    const from = 1 - rank;
    for (let i = 0; i < rounds; i++) {
      if (rank === 0) await port.send(1, out, { borrow: true });
      await port.recv({ from, into });
      if (rank === 1) await port.send(0, out, { borrow: true });
    }
  },
};

function pattern(bytes: number, rank: number): Uint8Array {
  return new Uint8Array(bytes).map((_, i) => (i % 251) + rank + 1);
}

await run((world) => {
  const { rank } = world;
  const port = world.port<Uint8Array>('pingpong');
  const trials = SIZES.flatMap((bytes) =>
    Object.entries(STYLES).map(([style, play]): Trial => {
      const rounds = roundsFor(bytes, world.transportTo(1 - rank));
      const out = pattern(bytes, rank);
      const into = new Uint8Array(bytes);
      return {
        test: 'pingpong',
        style,
        bytes,
        operations: 2 * rounds,
        batch: () => play(port, rank, rounds, out, into),
        verify: () => deepStrictEqual(into, pattern(bytes, 1 - rank)),
      };
    }),
  );
  return measure(world, trials);
});
