// The types of `map`, and the place where src/pool/ puts what implements it.
import type { Pending } from '../core/request.js';
import type { WaitOptions } from '../core/timeout.js';
import type { Service, World } from './world.js';

export interface MapOptions extends WaitOptions {
  /** Called as results come in. `total` is known for an array. */
  onProgress?: (done: number, total: number | undefined) => void;
  /** Draws a progress bar with rate and time left on stderr, if that is a terminal. */
  progress?: boolean;
  /** When the map is given up, also terminates the threads that still run its inputs, as for `spawn`. */
  kill?: boolean;
}

export interface MapStreamOptions extends MapOptions {
  /** Default: true. */
  ordered?: boolean;
}

/** One member calls; the others make no call of their own. */
export interface Mapper {
  /**
   * Runs the service on every input, on all ranks and threads, and gives the results in order.
   * A failure rejects with what was thrown, which gains the input's `index`, and cancels the rest.
   */
  map<A, R>(
    service: Service<A, R>,
    inputs: Iterable<A> | AsyncIterable<A>,
    options?: MapOptions,
  ): Pending<R[]>;
  /** The same in bounded memory, for inputs of any length. Leaving the loop cancels the rest. */
  mapStream<A, R>(
    service: Service<A, R>,
    inputs: Iterable<A> | AsyncIterable<A>,
    options?: MapStreamOptions,
  ): AsyncIterable<R>;
}

/** @internal Gives the Mapper of the group that has these world ranks. */
export type MakeMapper = (world: World, members: readonly number[]) => Mapper;

/** @internal */
export let makeMapper: MakeMapper;

/** @internal */
export function installMapper(make: MakeMapper): void {
  makeMapper = make;
}
