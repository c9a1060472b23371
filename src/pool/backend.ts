// A pool's workers, from the opening of their job to its end. A pool opens another after a failure.
import { failure, messageOf } from '../base/errors.js';
import type { LaunchOptions, Pending, Service, SpawnOptions, World } from '../job/api.js';
import { type Job, openJob } from '../job/embedded/open.js';
import { poolHosts, THREADS, workersOf } from './group-mapper.js';
import type { Workers } from './scheduler.js';
import type { Slots } from './slots.js';

export class Backend {
  readonly world: World;
  /** Whether the workers are threads of this process, whose queue of tasks is in the addon. */
  readonly isLocal: boolean;

  private constructor(
    readonly job: Job,
    private readonly slots: Slots,
  ) {
    this.world = job.world;
    this.isLocal = job.world.size === 1;
    poolHosts.add(job.world);
    job.signal.addEventListener('abort', () => slots.clear());
  }

  /** Resolves once a worker has loaded the module. `slots` is for workers that are processes. */
  static async open(
    module: string | URL,
    options: Partial<LaunchOptions>,
    slots: Slots,
  ): Promise<Backend> {
    const isOfProcesses = (options.ranks ?? options.hosts ?? options.hostfile) !== undefined;
    const job = await openJob(
      module,
      isOfProcesses ? { ...options, threads: options.threads ?? 1 } : options,
    );
    const backend = new Backend(job, slots);
    job.keepAlive(true);
    try {
      await backend.load(options.threads ?? 1);
      return backend;
    } catch (error) {
      const hasJobFailed = job.signal.aborted;
      await job.close();
      throw hasJobFailed ? error : loadFailure(module, error);
    }
  }

  get hasEnded(): boolean {
    return this.job.signal.aborted;
  }

  spawn(
    rank: number,
    service: Service<unknown, unknown>,
    arg: unknown,
    options?: SpawnOptions,
  ): Pending<unknown> {
    return this.world.spawn(rank, service, arg, options);
  }

  /** Gives back a slot of that worker process. */
  release(rank: number): void {
    if (!this.hasEnded) this.slots.release(rank);
  }

  workersForMap(): Workers {
    const { world, slots } = this;
    if (this.isLocal) return workersOf(world, world.members);
    return { world, slots, withoutThreads: new Set(), release: (rank) => this.release(rank) };
  }

  /**
   * Half of the threads start now and the rest on demand, since threads that start together slow
   * each other. Only the first of each process is waited for.
   */
  private async load(threadsPerProcess: number): Promise<void> {
    const { world, isLocal } = this;
    const ranks = isLocal ? world.members : world.members.slice(0, -1);
    const count = Math.ceil((isLocal ? world.threads : threadsPerProcess) / 2);
    const start = (rank: number): Promise<unknown> =>
      Promise.race(Array.from({ length: count }, () => world.spawn(rank, THREADS)));
    await Promise.all(ranks.map(start));
  }

  /**
   * Adds a slot for each thread of the worker processes. Call it once the pool has switched to this
   * backend.
   */
  offerSlots(threadsPerProcess: number): void {
    if (this.isLocal || this.hasEnded) return;
    for (let round = 0; round < threadsPerProcess; round++)
      for (const rank of this.world.members.slice(0, -1)) this.slots.add(rank, 1);
  }
}

function loadFailure(module: string | URL, error: unknown): Error {
  const text = `a worker could not load ${module}: ${messageOf(error)}`;
  return failure('ERR_THREAD_LOAD', text, error);
}
