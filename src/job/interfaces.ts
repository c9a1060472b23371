// The interfaces that programs are written against. They refer to each other, and so share a file.
import type { TreeOptions } from '../collectives/algorithms/tree.js';
import type { Into, IntoEach, Rooted } from '../collectives/collectives.js';
import type { Operator, Reducer } from '../collectives/operators.js';
import type { Pending } from '../core/request.js';
import type { WaitOptions } from '../core/timeout.js';
import type { TransportName } from '../engine/choice.js';
import type { SendOptions } from '../p2p/sender.js';
import type { Port } from '../ports/port.js';
import type { Window } from '../rma/window.js';
import type { SpawnOptions } from '../threads/spawn-flags.js';
import type { NumericArray } from '../wire/arrays.js';

export interface Context {
  readonly world: World;
  /** The world rank that sent the message; for `postAll` and its kin, the one that began it. */
  readonly source: number;
  /** In a spawned thread: whether its caller has given up. `cancelled` suits a busy loop. */
  readonly signal: AbortSignal;
  cancelled(): boolean;
}

/** Services and ports may be sent inside values: they travel by name. */
export interface Service<A, R> {
  readonly name: string;
  readonly handler: (arg: A, context: Context) => R | PromiseLike<R>;
}

export interface ServiceOptions<A> {
  /**
   * Where arriving typed arrays live.
   * - 'own' (default): fresh memory that the handler may keep.
   * - 'view': the transport's memory, valid until the handler returns. An error with an async
   *   handler or `spawn`.
   * - a function, for arguments shaped `{ data, ...header }`: it picks the memory for `data`
   *   before the bytes arrive, and after the handler of that sender's previous message has run.
   */
  receive?:
    | 'own'
    | 'view'
    | (A extends { data: infer D } ? (header: Omit<A, 'data'>, length: number) => D : never);
}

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
  /** Maps in bounded memory, for inputs of any length. Leaving the loop cancels the rest. */
  mapStream<A, R>(
    service: Service<A, R>,
    inputs: Iterable<A> | AsyncIterable<A>,
    options?: MapStreamOptions,
  ): AsyncIterable<R>;
}

/** Keeps `allreduce(1, 'sum')` from having the type `1`. */
type Widened<T> = T extends number
  ? number
  : T extends bigint
    ? bigint
    : T extends boolean
      ? boolean
      : T extends string
        ? string
        : T;

/** Members call collectives in the same order. Several may be under way at once. */
export interface Group extends Mapper {
  readonly rank: number;
  readonly size: number;
  /** The world rank of each member. */
  readonly members: readonly number[];

  /**
   * In one group, the same name gives the same port. Without a name: a new one, to send to others.
   * `capacity` is how many bytes of unreceived messages it holds from each sender.
   */
  port<T = unknown>(name?: string, options?: { capacity?: number }): Port<T>;

  /**
   * One-sided broadcast: runs the service on every member, this one included. Finishes when it
   * is on its way. Keeps its order with the same sender's other `postAll`s on the same tree only.
   */
  postAll<A>(
    service: Service<A, unknown>,
    arg: NoInfer<A>,
    options?: SendOptions & TreeOptions,
  ): Pending<void>;
  postAll(service: Service<void, unknown>): Pending<void>;
  /** One-sided gather: every member's result, by rank. */
  callAll<A, R>(
    service: Service<A, R>,
    arg: NoInfer<A>,
    options?: TreeOptions & WaitOptions,
  ): Pending<R[]>;
  callAll<R>(service: Service<void, R>): Pending<R[]>;
  /** One-sided reduction: the members' results, combined on the way up the tree. */
  reduceAll<A, R>(
    service: Service<A, R>,
    arg: NoInfer<A>,
    op: Operator<R>,
    options?: TreeOptions & WaitOptions,
  ): Pending<R>;

  barrier(options?: TreeOptions): Pending<void>;
  /**
   * With `borrow`, which every collective below takes too, typed arrays may be read in place until
   * the collective finishes, and a result may be the very array that was given.
   */
  broadcast<T>(value: T | undefined, options?: Rooted & Into<T> & SendOptions): Pending<T>;
  /** A function reducer must be associative; it is applied in rank order. */
  reduce<T>(
    value: T,
    op: Reducer<Widened<T>>,
    options?: Rooted & Into<T> & SendOptions,
  ): Pending<Widened<T> | undefined>;
  allreduce<T>(
    value: T,
    op: Reducer<Widened<T>>,
    options?: Into<T> & SendOptions,
  ): Pending<Widened<T>>;
  /** Member r gets the reduction of every member's `values[r]`. */
  reduceScatter<T>(
    values: readonly T[],
    op: Reducer<Widened<T>>,
    options?: Into<T> & SendOptions,
  ): Pending<Widened<T>>;
  /** Member r gets block r of the reduced array. The first blocks are longer if it does not divide. */
  reduceScatter<A extends NumericArray>(
    array: A,
    op: Reducer<A>,
    options?: Into<A> & SendOptions,
  ): Pending<A>;
  /** Inclusive prefix. */
  scan<T>(value: T, op: Reducer<Widened<T>>, options?: Into<T> & SendOptions): Pending<Widened<T>>;
  gather<T>(value: T, options?: Rooted & IntoEach<T> & SendOptions): Pending<T[] | undefined>;
  // Each second form lets the method be given to `map`, which passes it an index.
  allgather<T>(value: T, options?: IntoEach<T> & SendOptions): Pending<T[]>;
  allgather<T>(value: T): Pending<T[]>;
  scatter<T>(
    values: readonly T[] | null | undefined,
    options?: Rooted & Into<T> & SendOptions,
  ): Pending<T>;
  alltoall<T>(values: readonly T[], options?: IntoEach<T> & SendOptions): Pending<T[]>;
  alltoall<T>(values: readonly T[]): Pending<T[]>;
  /** Members with the same color form a group, ordered by key, with traffic of its own. */
  split(color: number, key?: number): Pending<Group>;
  split(color: number | undefined, key?: number): Pending<Group | undefined>;
  /** Collective. Not for the world. */
  free(): Pending<void>;

  /** Collective. Each member exposes `length` zeroed elements; lengths may differ. */
  window<A extends NumericArray>(
    type: { readonly prototype: A; new (length: number): unknown },
    length: number,
  ): Pending<Window<A>>;
}

export interface World extends Group {
  /** One-way. Finishes when the message is on its way; awaiting it gives backpressure. */
  post<A>(
    to: number,
    service: Service<A, unknown>,
    arg: NoInfer<A>,
    options?: SendOptions,
  ): Pending<void>;
  post(to: number, service: Service<void, unknown>): Pending<void>;
  /** Round trip. Gives the handler's result, or throws what it threw. */
  call<A, R>(
    to: number,
    service: Service<A, R>,
    arg: NoInfer<A>,
    options?: SendOptions & WaitOptions,
  ): Pending<R>;
  call<R>(to: number, service: Service<void, R>): Pending<R>;
  /** Runs the service on an OS thread of rank `on`, this one or another. Awaiting it joins. */
  spawn<A, R>(
    on: number,
    service: Service<A, R>,
    arg: NoInfer<A>,
    options?: SpawnOptions,
  ): Pending<R>;
  spawn<R>(on: number, service: Service<void, R>): Pending<R>;
  /** How many spawned threads run at once on this rank. */
  readonly threads: number;
  /**
   * Collective. Finishes when every handler posted so far has ended, async ones and those that
   * they posted included, and every port message is queued. It does not wait for threads.
   */
  quiesce(): Pending<void>;
  /** Runs the handlers of what has arrived, from inside a long computation. Cheap when idle. */
  poll(): void;
  /** Lets handlers and the other light threads run. */
  yield(): Pending<void>;
  hostOf(rank: number): string;
  transportTo(rank: number): 'self' | TransportName;
  /** Ends the whole job with this exit code, 1 by default. */
  abort(code?: number): never;
}
