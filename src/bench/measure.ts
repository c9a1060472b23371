// Times trials, on all the ranks of a job at once.
import { setTimeout as sleep } from 'node:timers/promises';
import { external, type World } from '../index.js';
import { type Figure, summaryOf } from './figure.js';

const BATCHES = 9;
const BATCH_MS = 6;
const WARM_UP_MS = 30;
const MAX_WARM_UP_MS = 300;
const PAUSE_MS = 3;
const QUIET_BATCHES = 4;

export interface Trial extends Pick<Figure, 'test' | 'style' | 'bytes'> {
  /** How many operations one round is. Default: 1. */
  readonly operations?: number;
  batch(rounds: number): unknown;
  /** Called before each batch, when no rank has begun it. */
  reset?(): unknown;
  /** Throws unless the last batch has moved the right data. */
  verify?(rounds: number): void;
}

export class Bench {
  /**
   * For the first rank the last, and for the last the first: those two are the furthest apart.
   * Other ranks have no peer.
   */
  readonly peer: number | undefined;

  /** `effort` multiplies every time. `onTrial` is called as each trial starts. */
  constructor(
    readonly world: World,
    readonly effort: number,
    readonly onTrial: (name: string) => void,
  ) {
    const { rank, size } = world;
    this.peer = rank === 0 ? size - 1 : rank === size - 1 ? 0 : undefined;
  }

  /** Measures trials that only the first and the last rank run. */
  measurePair(trials: readonly Trial[]): Promise<Figure[]> {
    const idle = { batch() {}, verify() {} };
    return this.measure(
      this.peer === undefined ? trials.map((each) => ({ ...each, ...idle })) : trials,
    );
  }

  /** Every rank calls this. All trials warm up before any is timed, so they share compiled code. */
  async measure(trials: readonly Trial[]): Promise<Figure[]> {
    const warm: number[] = [];
    for (const trial of trials) warm.push(await this.warmUp(trial, 1));
    const figures: Figure[] = [];
    for (const [index, trial] of trials.entries()) {
      const { test, style, bytes, operations = 1 } = trial;
      const rounds = await this.warmUp(trial, warm[index]);
      const series: number[] = [];
      for (let i = 0; i < BATCHES; i++)
        series.push((1000 * (await this.time(trial, rounds))) / operations);
      trial.verify?.(rounds);
      const { median: us, spread } = summaryOf(series);
      figures.push({ test, style, bytes, us, spread, series });
    }
    return figures;
  }

  /** Runs one batch, and returns the milliseconds per round on the slowest rank. */
  private async time(trial: Trial, rounds: number): Promise<number> {
    trial.reset?.();
    await this.world.barrier();
    const start = performance.now();
    await trial.batch(rounds);
    return this.world.allreduce((performance.now() - start) / rounds, 'max');
  }

  /** Gives the number of rounds that a batch should have. */
  private async warmUp(trial: Trial, rounds: number): Promise<number> {
    this.onTrial([trial.test, trial.style, trial.bytes].join(' '));
    const least = this.effort * WARM_UP_MS;
    for (
      let spent = 0, quiet = 0;
      spent < least || (quiet < QUIET_BATCHES && spent < this.effort * MAX_WARM_UP_MS);
    ) {
      const took = await this.time(trial, rounds);
      spent += took * rounds + PAUSE_MS;
      rounds = Math.ceil(Math.min((this.effort * BATCH_MS) / took, 30 * rounds));
      quiet = (await this.world.allreduce(await isCompiling(), 'or')) ? 0 : quiet + 1;
    }
    return rounds;
  }
}

/**
 * Sleeps briefly, and returns whether the process still used CPU. V8 compiles on threads of its
 * own, which get little CPU while the ranks keep every core busy.
 */
async function isCompiling(): Promise<boolean> {
  const used = (): Promise<number> =>
    external(() => Object.values(process.cpuUsage()).reduce((a, b) => a + b) / 1000);
  const before = await used();
  await sleep(PAUSE_MS);
  return (await used()) - before > PAUSE_MS / 2;
}

export function pattern(bytes: number, seed: number): Uint8Array {
  const array = new Uint8Array(bytes);
  for (let i = 0; i < bytes; i++) array[i] = (i % 251) + seed + 1;
  return array;
}
