import type { LaunchOptions, MapOptions, Mapper, Service, WaitOptions } from '../job/api.js';

export interface PoolOptions extends Partial<Omit<LaunchOptions, 'programs' | 'grace' | 'stage'>> {
  /** How many calls may be unfinished at once. One more rejects with ERR_QUEUE_FULL. Default: 1,000,000. */
  maxQueue?: number;
}

export interface PoolRunOptions extends WaitOptions {
  /** ArrayBuffers, MessagePorts and the like that move to the worker, as with `postMessage`. */
  transfer?: readonly object[];
}

/** `signal` and `timeout` count from the call, and terminate a worker that is busy with it. */
export interface Pool extends AsyncDisposable {
  run<A, R>(service: Service<A, R>, arg: A, options?: PoolRunOptions): Promise<R>;
  run<R>(service: Service<void, R>): Promise<R>;
  map<A, R>(
    service: Service<A, R>,
    inputs: Iterable<A> | AsyncIterable<A>,
    options?: MapOptions,
  ): Promise<R[]>;
  mapStream: Mapper['mapStream'];
  /** How many workers it has. */
  readonly size: number;
  /** How many calls it has accepted and not finished. A map counts as one. */
  readonly pending: number;
  /** Waits for the work that was accepted, and then ends the workers. */
  close(): Promise<void>;
}
