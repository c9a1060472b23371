import type { LaunchOptions, MapOptions, Mapper, Service, WaitOptions } from '../job/api.js';

/**
 * The options of {@linkcode createPool}. With `ranks`, `hosts` or `hostfile` the workers are in
 * processes of their own. `threads` is the number of workers, by default one for each CPU, or the
 * number in each such process, by default 1. A pool cannot be recorded or traced, and has no remote
 * ranks.
 */
export interface PoolOptions extends Partial<Omit<LaunchOptions, 'programs' | 'grace' | 'stage'>> {
  /** How many calls may be unfinished at once. One more rejects with ERR_QUEUE_FULL. Default: 1,000,000. */
  maxQueue?: number;
}

/**
 * The options of {@linkcode Pool.run}. `signal` and `timeout` count from the call, and terminate a
 * worker that is busy with it.
 */
export interface PoolRunOptions extends WaitOptions {
  /** ArrayBuffers, MessagePorts and the like that move to the worker, as with `postMessage`. */
  transfer?: readonly object[];
}

/** Workers for an ordinary application, which {@linkcode createPool} starts. */
export interface Pool extends AsyncDisposable {
  /**
   * Runs the service on the next free worker. Resolves to its result, or rejects with what it
   * threw.
   *
   * @throws
   * - `ERR_QUEUE_FULL` if `maxQueue` calls are unfinished.
   * - `ERR_THREAD_DIED` if the worker exits or runs out of memory, and `ERR_RANK_FAILED` if its
   *   process dies. The pool serves the next call.
   * - `ERR_POOL_CLOSED` after `close`.
   * - `ERR_TIMEOUT` or `ERR_ABORTED`, by the options.
   */
  run<A, R>(service: Service<A, R>, arg: A, options?: PoolRunOptions): Promise<R>;
  /** `run`, for a service that takes no argument. */
  run<R>(service: Service<void, R>): Promise<R>;
  /**
   * Runs the service on every input, and resolves to the results in order, as {@linkcode Mapper.map}
   * does.
   */
  map<A, R>(
    service: Service<A, R>,
    inputs: Iterable<A> | AsyncIterable<A>,
    options?: MapOptions,
  ): Promise<R[]>;
  /** Yields the results as they come, as {@linkcode Mapper.mapStream} does. */
  mapStream: Mapper['mapStream'];
  /** How many workers the pool has. */
  readonly size: number;
  /** How many calls the pool has accepted and not finished. A map counts as one. */
  readonly pending: number;
  /** Waits for the work that was accepted, and then ends the workers. */
  close(): Promise<void>;
}
