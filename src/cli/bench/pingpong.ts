// Half a round trip between two ranks, each sending from one array and receiving into another.
import { deepStrictEqual } from 'node:assert';
import { type Port, run } from '../../index.js';
import { type Figure, measure } from './measure.js';

const SIZES = [8, 1 << 10, 1 << 16, 1 << 20, 4 << 20];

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

await run(async (world) => {
  const { rank } = world;
  const port = world.port<Uint8Array>('pingpong');
  const figures: Figure[] = [];
  for (const bytes of SIZES) {
    const rounds = bytes >= 1 << 20 ? 100 : bytes >= 1 << 16 ? 500 : 4000;
    const out = pattern(bytes, rank);
    for (const [style, play] of Object.entries(STYLES)) {
      const into = new Uint8Array(bytes);
      const timing = await measure(world, 2 * rounds, () => play(port, rank, rounds, out, into));
      deepStrictEqual(into, pattern(bytes, 1 - rank));
      figures.push({ test: 'pingpong', style, bytes, ...timing });
    }
  }
  return figures;
});
