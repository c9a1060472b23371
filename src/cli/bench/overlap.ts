// How much of a transfer a computation hides. With no computation the transfer takes c. With a long
// one, of x, the two take a·x + b together. The overlap ratio is R = (c − b) / (a·c).
import { run } from '../../index.js';
import type { Figure } from './measure.js';

const BYTES = 4 << 20;
const WARM_UP_ROUNDS = 1000;
const ROUNDS = 61;
/** In units of c. All are longer than the transfer takes with one core doing the copy. */
const COMPUTATIONS = [4, 6, 8, 10];

function compute(microseconds: number): void {
  for (const end = performance.now() + microseconds / 1000; performance.now() < end;);
}

function fitLine(points: [x: number, y: number][]): { a: number; b: number } {
  const mean = (of: (point: [number, number]) => number): number =>
    points.reduce((sum, point) => sum + of(point), 0) / points.length;
  const [x, y] = [mean((point) => point[0]), mean((point) => point[1])];
  const a = mean((point) => (point[0] - x) * (point[1] - y)) / mean((point) => (point[0] - x) ** 2);
  return { a, b: y - a * x };
}

await run((world) => {
  const port = world.port<Uint8Array>('overlap');
  const data = new Uint8Array(BYTES).fill(1);

  /** The median time on the rank that computes, from the start of its operation to the end. */
  function time(computer: number, microseconds: number, rounds: number): number {
    const times = Array.from({ length: rounds }, () => {
      const early = world.rank === 1 && computer === 0 ? port.recv({ into: data }) : undefined;
      world.barrier().wait();
      // A large message moves by itself only once it has been given its destination.
      if (world.rank === 1 && computer === 1) while (!port.probe());
      const start = performance.now();
      const transfer =
        world.rank === 0
          ? port.send(1, data, { borrow: true })
          : (early ?? port.recv({ into: data }));
      if (world.rank === computer) compute(microseconds);
      transfer.wait();
      return (performance.now() - start) * 1000;
    });
    return world.broadcast(times.toSorted((a, b) => a - b)[rounds >> 1], { root: computer }).wait();
  }

  return ['sender', 'receiver'].map((style, computer): Figure => {
    time(computer, 1, WARM_UP_ROUNDS);
    const c = time(computer, 0, ROUNDS);
    const { a, b } = fitLine(
      COMPUTATIONS.map((factor) => [factor * c, time(computer, factor * c, ROUNDS)]),
    );
    return { test: 'overlap', style, bytes: BYTES, us: c, overlap: (c - b) / (a * c) };
  });
});
