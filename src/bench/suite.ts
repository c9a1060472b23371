// The benchmarks that run within a job. Threads load this module for its services.
import { run } from '../index.js';
import { ownFile } from '../base/places.js';
import { calls, concurrent } from './calls.js';
import { allreduce, barrier, broadcast } from './collectives.js';
import { matching, seasoned, timers } from './endurance.js';
import type { Figure } from './figure.js';
import { jacobi } from './jacobi.js';
import { Bench } from './measure.js';
import type { JobName } from './names.js';
import { overlap } from './overlap.js';
import { latency, pingpong, pingpongTrial } from './pingpong.js';
import { records } from './records.js';
import { rma } from './rma.js';
import { exchange, fanout, stream } from './streams.js';
import { threads } from './threads.js';

const SUITE: Record<JobName, (bench: Bench) => Promise<Figure[]>> = {
  latency,
  pingpong,
  records,
  stream,
  exchange,
  concurrent,
  call: calls,
  overlap,
  rma,
  barrier,
  allreduce,
  jacobi,
  matching,
  timers,
  seasoned,
  fanout,
  broadcast,
  threads,
};

const WARM_UP_EFFORT = 6;

/** V8 compiles what has run some thousand times, which a trial of large messages alone does not. */
async function warmUp(bench: Bench, names: readonly JobName[]): Promise<void> {
  await latency(bench);
  if (names.every((name) => name === 'latency' || name === 'jacobi')) return;
  await bench.measurePair([
    pingpongTrial(bench, 'wait', 66 << 10),
    pingpongTrial(bench, 'await', 66 << 10),
    pingpongTrial(bench, 'wait', 513 << 10),
  ]);
}

export type BenchUpdate = { readonly trial: string } | { readonly figures: readonly Figure[] };

/**
 * Runs the benchmarks. Every rank calls this, and only rank 0 reports updates. Returns whether this
 * is rank 0.
 */
export function runSuite(
  names: readonly JobName[],
  effort: number,
  onUpdate: (update: BenchUpdate) => void,
): Promise<boolean> {
  return run(
    async (world) => {
      const { rank, size: ranks } = world;
      const tell = rank === 0 ? onUpdate : (): void => {};
      const bench = new Bench(world, effort, (trial) => tell({ trial }));
      const transport = world.transportTo(ranks - 1);
      if (ranks > 1)
        await warmUp(new Bench(world, WARM_UP_EFFORT, () => tell({ trial: 'warm-up' })), names);
      for (const benchmark of names) {
        const figures = await SUITE[benchmark](bench);
        tell({ figures: figures.map((figure) => ({ benchmark, transport, ranks, ...figure })) });
      }
      return rank === 0;
    },
    { module: ownFile('bench/suite.js') },
  );
}
