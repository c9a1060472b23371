// Workers for an application that is not itself a parallel job.
import { checkWhole, codeOf, failure } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import type { MapOptions, MapStreamOptions, Service } from '../job/api.js';
import { clone } from '../job/runtime.js';
import { Backend } from './backend.js';
import { isLimited, Limit } from './limits.js';
import { checkRequest, checkService, type MapRequest, startMap, startStream } from './map.js';
import { Slots } from './slots.js';
import { ResultStream } from './stream.js';
import type { Pool, PoolOptions, PoolRunOptions } from './types.js';

const { setTimeout, clearTimeout } = globalThis;

// A call that waits takes about 1 kB beside its argument.
const DEFAULT_MAX_QUEUE = 1_000_000;
// `close` gives up on a stream that the program has not read from for this long.
const ABANDONED_AFTER_MS = 2000;

const RUN = new OptionNames<PoolRunOptions>('run', { timeout: 0, signal: 0, transfer: 0 });
const CREATE = new OptionNames<PoolOptions>('createPool', {
  threads: 0,
  ranks: 0,
  hosts: 0,
  hostfile: 0,
  maxQueue: 0,
  nodeArgs: 0,
  args: 0,
  env: 0,
  signal: 0,
  transport: 0,
  rsh: 0,
  interface: 0,
  cwd: 0,
  tagOutput: 0,
  stdout: 0,
  stderr: 0,
  remote: 0,
  listen: 0,
  cert: 0,
  key: 0,
  origin: 0,
  onLink: 0,
  record: 0,
  recordData: 0,
  recordOrderOnly: 0,
  trace: 0,
});

function closed(why = 'this pool has been closed.'): Error {
  return failure('ERR_POOL_CLOSED', why);
}

class WorkerPool implements Pool {
  #backend!: Backend;
  #opening: Promise<Backend> | undefined = undefined;
  readonly #module: string | URL;
  readonly #options: PoolOptions;
  readonly #maxQueue: number;
  readonly #slots = new Slots();
  #size = 0;
  /** How many calls and stream reads the program is waiting for. They keep the process alive. */
  #awaited = 0;
  #calls = 0;
  readonly #streams = new Set<ResultStream<unknown>>();
  #closing: Promise<void> | undefined = undefined;
  /**
   * Set while `close` waits, and called whenever the program starts or stops waiting for the pool.
   */
  #onChange: (() => void) | undefined = undefined;

  constructor(module: string | URL, options: PoolOptions) {
    this.#module = module;
    this.#options = options;
    this.#maxQueue = checkWhole('maxQueue', options.maxQueue ?? DEFAULT_MAX_QUEUE, 1);
  }

  static async open(module: string | URL, options: PoolOptions): Promise<Pool> {
    const pool = new WorkerPool(module, options);
    await pool.#reopen();
    return pool;
  }

  get size(): number {
    return this.#size;
  }

  get pending(): number {
    return this.#calls + this.#streams.size;
  }

  run<R>(given: unknown, arg?: unknown, options?: PoolRunOptions): Promise<R> {
    try {
      const service = checkService(given);
      this.#checkRoom();
      if (options === undefined) return this.#count(this.#dispatch(service, arg)) as Promise<R>;
      RUN.check(options);
      const { transfer } = options;
      if (!isLimited(options))
        return this.#count(this.#dispatch(service, arg, transfer)) as Promise<R>;
      const limit = new Limit(options, `the call of "${service.name}"`);
      return this.#count(
        limit.apply((signal) => this.#dispatch(service, arg, transfer, signal)),
      ) as Promise<R>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async map<R>(service: unknown, inputs: unknown, options?: MapOptions): Promise<R[]> {
    const request = checkRequest('map', service, inputs, options);
    this.#checkRoom();
    isLimited(request.options);
    const start = async (signal: AbortSignal): Promise<unknown[]> => {
      const backend = this.#backend.hasEnded ? await this.#reopen() : this.#backend;
      return startMap(backend.workersForMap(), requestForJob(request, signal));
    };
    return this.#count(new Limit(request.options, request.name).apply(start)) as Promise<R[]>;
  }

  mapStream<R>(service: unknown, inputs: unknown, options?: MapStreamOptions): AsyncIterable<R> {
    const request = checkRequest('mapStream', service, inputs, options);
    this.#checkRoom();
    isLimited(request.options);
    const stream: ResultStream<unknown> = new ResultStream(
      request.options.ordered !== false,
      () => {
        const limit = new Limit(request.options, request.name);
        const abort = (): void => stream.abort(limit.signal.reason);
        if (limit.signal.aborted) abort();
        limit.signal.addEventListener('abort', abort);
        const feed = startStream(
          this.#backend.workersForMap(),
          requestForJob(request, undefined),
          stream,
        );
        return { ...feed, stop: () => (limit.clear(), feed.stop(), this.#forget(stream)) };
      },
    );
    this.#streams.add(stream);
    let ready: Promise<unknown> | undefined;
    const iterator: AsyncIterableIterator<unknown> = {
      next: async () => {
        this.#await(1);
        try {
          if (!stream.hasBegun && this.#backend.hasEnded) await (ready ??= this.#reopen());
          return await stream.next();
        } catch (error) {
          this.#forget(stream);
          throw this.#explain(error);
        } finally {
          this.#await(-1);
        }
      },
      return: () => (this.#forget(stream), stream.return()),
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator as AsyncIterable<R>;
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#drain().then(async () => {
      await this.#opening?.catch(() => {});
      await this.#backend.job.close(closed());
    }));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkRoom(): void {
    if (this.#closing || this.#options.signal?.aborted) throw closed();
    if (this.pending < this.#maxQueue) return;
    throw failure(
      'ERR_QUEUE_FULL',
      `the pool has ${this.#maxQueue} unfinished calls. Await some first, use mapStream, or raise maxQueue.`,
    );
  }

  #dispatch(
    service: Service<unknown, unknown>,
    arg: unknown,
    transfer?: readonly object[],
    signal?: AbortSignal,
  ): Promise<unknown> {
    const spawn = (backend: Backend, rank: number): Promise<unknown> =>
      backend.spawn(
        rank,
        service,
        arg,
        (signal ?? transfer) && { signal, transfer, kill: signal !== undefined },
      );
    const backend = this.#backend;
    if (backend.isLocal)
      return backend.hasEnded ? this.#reopen().then((next) => spawn(next, 0)) : spawn(backend, 0);
    return new Promise((resolve, reject) => {
      let isWaiting = true;
      this.#slots.request({
        fail: reject,
        use: (rank) => {
          const current = this.#backend;
          const release = (): void => current.release(rank);
          isWaiting = false;
          if (signal?.aborted) return false;
          try {
            spawn(current, rank).then(resolve, reject).then(release);
          } catch (error) {
            return (reject(error), false);
          }
          return true;
        },
      });
      if (!isWaiting) return;
      // The caller may change the argument as soon as this returns.
      const moved = transfer;
      transfer = undefined;
      try {
        arg = clone(arg);
        if (moved) structuredClone(undefined, { transfer: moved as Transferable[] });
      } catch (error) {
        signal = AbortSignal.abort();
        throw error;
      }
      if (backend.hasEnded) this.#reopen().catch(() => {});
    });
  }

  #count(work: Promise<unknown>): Promise<unknown> {
    this.#calls++;
    this.#await(1);
    return work.then(this.#succeeded, this.#failed);
  }

  readonly #succeeded = (result: unknown): unknown => {
    this.#calls--;
    this.#await(-1);
    return result;
  };

  readonly #failed = (error: unknown): never => {
    throw this.#explain(this.#succeeded(error));
  };

  #await(change: 1 | -1): void {
    this.#awaited += change;
    if (this.#awaited === (change === 1 ? 1 : 0)) this.#backend.job.keepAlive(change === 1);
    this.#onChange?.();
  }

  #forget(stream: ResultStream<unknown>): void {
    this.#streams.delete(stream);
    this.#onChange?.();
  }

  /**
   * Rewords a worker's ERR_UNKNOWN_SERVICE, whose text is about jobs and ranks, for the user of a
   * pool.
   */
  #explain(error: unknown): unknown {
    if (codeOf(error) !== 'ERR_UNKNOWN_SERVICE') return error;
    const { message, stack } = error as Error;
    const better = message.replace(
      /: .* has no (service ".*")\. .*/,
      (_, what) =>
        `: ${this.#module} declares no ${what}, and the pool's workers load only that module.`,
    );
    return Object.assign(error as Error, {
      message: better,
      stack: stack?.replace(message, () => better),
    });
  }

  #reopen(): Promise<Backend> {
    return (this.#opening ??= this.#open().finally(() => (this.#opening = undefined)));
  }

  async #open(): Promise<Backend> {
    const slots = this.#slots;
    const { threads = 1 } = this.#options;
    try {
      const backend = (this.#backend = await Backend.open(this.#module, this.#options, slots));
      const { job, world } = backend;
      this.#size = backend.isLocal ? world.threads : (world.size - 1) * threads;
      job.keepAlive(this.#awaited > 0);
      // If the job ends while calls still wait for a slot, a new backend is opened for them.
      const reopenIfNeeded = (): void =>
        void (this.#awaited > 0 && slots.hasUsers && this.#reopen().catch(() => {}));
      job.signal.addEventListener('abort', reopenIfNeeded);
      if (backend.hasEnded) setTimeout(reopenIfNeeded);
      backend.offerSlots(threads);
      return backend;
    } catch (error) {
      slots.failUsers(error);
      throw error;
    }
  }

  #drain(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const abandon = (): void => {
      const text = `the pool was closed, and nothing was read from this stream for ${ABANDONED_AFTER_MS} ms.`;
      for (const stream of this.#streams) {
        stream.fail(closed(text));
        this.#forget(stream);
      }
    };
    return new Promise((resolve) => {
      this.#onChange = () => {
        clearTimeout(timer);
        if (this.#awaited > 0) return;
        if (this.#streams.size > 0) timer = setTimeout(abandon, ABANDONED_AFTER_MS);
        else resolve();
      };
      this.#onChange();
    });
  }
}

/**
 * Returns the request to pass to the job: without `timeout`, which the pool enforces itself, and
 * with `kill` on by default, so that no input outlives the map.
 */
function requestForJob(request: MapRequest, signal: AbortSignal | undefined): MapRequest {
  const { onProgress, progress, kill = true } = request.options;
  return { ...request, options: { onProgress, progress, kill, signal } };
}

/**
 * Starts workers for an application that is not itself a parallel job. They load `module`, which
 * declares the services and need not call `run`. By default they are threads of this process, one
 * for each CPU; with `ranks` or `hosts` they are processes, here or elsewhere.
 *
 * @throws
 * - `ERR_THREAD_LOAD` if a worker cannot load the module.
 * - `ERR_UNSUPPORTED` in a job that is recorded, replayed or traced.
 * @example
 * // node app.js
 * const shout = service('shout', (text) => String(text).toUpperCase());
 * const pool = await createPool(import.meta.url, { threads: 2 });
 * console.log(await pool.run(shout, 'ice'), await pool.map(shout, ['a', 'b']));
 * await pool.close();
 * // prints: ICE [ 'A', 'B' ]
 */
export async function createPool(module: string | URL, options?: PoolOptions): Promise<Pool> {
  CREATE.check(options);
  // The path is made absolute, so that a restart finds the same file even if the working directory
  // has changed.
  const isPath = typeof module === 'string' && !/^[a-z]+:/.test(module);
  return WorkerPool.open(isPath ? process.getBuiltinModule('node:path').resolve(module) : module, {
    ...options,
  });
}
