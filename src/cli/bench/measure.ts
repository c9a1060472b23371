import type { World } from '../../index.js';

const BATCHES = 9;
// V8 compiles on a thread of its own, and slowly when the ranks keep every core busy.
const WARM_UP_MS = 400;
/** For all the trials of a benchmark together. */
const FIRST_WARM_UP_MS = 4000;

export interface Figure {
  readonly test: string;
  readonly style: string;
  readonly bytes?: number;
  /** Microseconds for one operation, in the median batch. */
  readonly us: number;
  /** The range between the quartiles, relative to the median. */
  readonly spread?: number;
  /** How much of that time a computation can hide, from 0 to 1. */
  readonly overlap?: number;
  /** The size of the process. */
  readonly megabytes?: number;
}

export interface Trial extends Pick<Figure, 'test' | 'style' | 'bytes'> {
  /** How many operations a batch performs. */
  readonly operations: number;
  batch(): unknown;
  /** Throws if the batches have not moved the right data. */
  verify?(): void;
}

/** Every rank calls this. All trials warm up before any is timed, so they share compiled code. */
export async function measure(world: World, trials: readonly Trial[]): Promise<Figure[]> {
  for (const trial of trials)
    await warmUp(world, trial, FIRST_WARM_UP_MS / Math.max(trials.length, 3));
  const figures: Figure[] = [];
  for (const trial of trials) {
    const { test, style, bytes, operations } = trial;
    const times: number[] = [];
    await warmUp(world, trial, WARM_UP_MS);
    for (let i = 0; i < BATCHES; i++) {
      await world.barrier();
      const start = performance.now();
      await trial.batch();
      times.push(((performance.now() - start) * 1000) / operations);
    }
    trial.verify?.();
    times.sort((a, b) => a - b);
    const [low, us, high] = [1, 2, 3].map((quartile) => times[((BATCHES - 1) * quartile) / 4]);
    figures.push({ test, style, bytes, us, spread: (high - low) / us });
  }
  return figures;
}

/** Rank 0's clock decides for all. */
async function warmUp(world: World, trial: Trial, milliseconds: number): Promise<void> {
  const again = world.port<boolean>('warm-up');
  const end = performance.now() + milliseconds;
  do {
    await world.barrier();
    await trial.batch();
    const more = performance.now() < end;
    if (world.rank === 0) await Promise.all(world.members.map((rank) => again.send(rank, more)));
  } while ((await again.recv()).value);
}
