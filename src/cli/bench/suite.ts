// The benchmarks that run within a job. Threads load this module for its services.
import { run } from '../../index.js';
import { ownFile } from '../../base/places.js';
import { calls, concurrent } from './calls.js';
import { allreduce, barrier, broadcast } from './collectives.js';
import { matching, seasoned, timers } from './endurance.js';
import type { Figure } from './figure.js';
import { jacobi } from './jacobi.js';
import { Bench } from './measure.js';
import type { JobName } from './names.js';
import { overlap } from './overlap.js';
import { latency, pingpong } from './pingpong.js';
import { rma } from './rma.js';
import { exchange, fanout, stream } from './streams.js';
import { threads } from './threads.js';

const SUITE: Record<JobName, (bench: Bench) => Promise<Figure[]>> = {
  latency, pingpong, stream, exchange, concurrent, call: calls, overlap, rma, barrier, allreduce, jacobi, matching, timers, seasoned, fanout, broadcast, threads,
};

export type News = { readonly trial: string } | { readonly figures: readonly Figure[] };

/** Every rank calls this, and only rank 0 has news. Gives whether this is that rank. */
export function runSuite(names: readonly JobName[], effort: number, onNews: (news: News) => void): Promise<boolean> {
  return run(
    async (world) => {
      const { rank, size: ranks } = world;
      const tell = rank === 0 ? onNews : (): void => {};
      const bench = new Bench(world, effort, (trial) => tell({ trial }));
      const transport = world.transportTo(ranks - 1);
      // What is measured first would otherwise pay for the compiling of what all have in common.
      if (ranks > 1) for (let i = 0; i < 2; i++) await latency(new Bench(world, 1, () => tell({ trial: 'warm-up' })));
      for (const benchmark of names) {
        const figures = await SUITE[benchmark](bench);
        tell({ figures: figures.map((figure) => ({ benchmark, transport, ranks, ...figure })) });
      }
      return rank === 0;
    },
    { module: ownFile('cli/bench/suite.js') },
  );
}
