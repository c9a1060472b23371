// How much of a transfer a computation hides, on the sender and on the receiver.
import { deepStrictEqual } from 'node:assert';
import { type Figure, median, type Point, rounded } from './figure.js';
import { fitOverlap, type Overlap } from './fit.js';
import { type Bench, pattern } from './measure.js';

const BYTES = 4 << 20;
const ROUNDS = 9;
const MAX_SWEEPS = 3;
/** The lengths of computation to try, in units of the time that the transfer takes alone. */
const SWEEP = [0, 0.2, 0.4, 0.6, 0.8, 3, 4.5, 6, 8];

function compute(microseconds: number): void {
  for (const end = performance.now() + microseconds / 1000; performance.now() < end;);
}

/** Past the pivot each microsecond computed must cost about one, or the machine changed meanwhile. */
function isSound({ a, ratio }: Overlap): boolean {
  return Math.abs(a - 1) < 0.1 && ratio > -0.1;
}

export async function overlap({ world, peer, effort, onTrial }: Bench): Promise<Figure[]> {
  const port = world.port<Uint8Array>('overlap');
  const receiver = world.size - 1;
  const data = world.rank === 0 ? pattern(BYTES, 0) : new Uint8Array(BYTES);

  /**
   * Runs one transfer, and returns the microseconds from the start of this rank's operation to its
   * end.
   */
  function once(computer: number, microseconds: number): number {
    const isReceiver = world.rank === receiver;
    const early = isReceiver && computer === 0 ? port.recv({ into: data }) : undefined;
    world.barrier().wait();
    if (peer === undefined) return 0;
    // A large message moves by itself only once it has been given its destination.
    if (isReceiver && !early) while (!port.probe());
    const start = performance.now();
    const transfer = isReceiver
      ? (early ?? port.recv({ into: data }))
      : port.send(receiver, data, { borrow: true });
    if (world.rank === computer) compute(microseconds);
    transfer.wait();
    return (performance.now() - start) * 1000;
  }

  /**
   * Measures the points in rotation, so that a disturbance spoils a few samples of each and not all
   * of one.
   */
  function sweep(computer: number, computations: readonly number[]): Point[] {
    const rounds = Array.from({ length: ROUNDS * effort }, () =>
      computations.map((microseconds) => once(computer, microseconds)),
    );
    const times = computations.map((_, index) => median(rounds.map((round) => round[index])));
    const agreed = world.broadcast(times, { root: computer }).wait();
    return computations.map((microseconds, index) => [microseconds, agreed[index]]);
  }

  function steadySweep(computer: number): Point[] {
    for (let tries = 1; ; tries++) {
      const alone = median(sweep(computer, [1, 1, 1]).map(([, time]) => time));
      const points = sweep(
        computer,
        SWEEP.map((share) => share * alone),
      );
      if (tries === MAX_SWEEPS || isSound(fitOverlap(points))) return points;
    }
  }

  const figures = Object.entries({ sender: 0, receiver }).map(([style, computer]): Figure => {
    onTrial(`overlap ${style}`);
    const points = steadySweep(computer);
    const fit = fitOverlap(points);
    const { a, b, c, pivot, ratio } = fit;
    const doubt = isSound(fit) ? '' : '; too unsteady to trust';
    const note = `pivot ${rounded(pivot)} µs; t = ${rounded(c)}, then ${rounded(a)} x + ${rounded(b)}${doubt}`;
    return {
      test: 'overlap',
      style,
      bytes: BYTES,
      value: 100 * ratio,
      unit: '% hidden',
      note,
      points,
    };
  });
  if (peer === 0) deepStrictEqual(data, pattern(BYTES, 0));
  return figures;
}
