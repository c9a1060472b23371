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

/** The second argument of a service's handler. */
export interface Context {
  /** The world of the thread that runs the handler. */
  readonly world: World;
  /** The world rank that sent the message; for `postAll` and its kin, the one that began it. */
  readonly source: number;
  /** In a spawned thread: fires when the caller gives up, by a timeout or a signal. */
  readonly signal: AbortSignal;
  /**
   * In a spawned thread: whether the caller has given up. Unlike `signal`, it works in a busy loop.
   */
  cancelled(): boolean;
}

/**
 * A named handler, which {@linkcode service} declares. Services may be sent inside values: they travel
 * by name.
 */
export interface Service<A, R> {
  /** The name by which all ranks know the service. */
  readonly name: string;
  /** The function that was declared. A unit test can call it directly. */
  readonly handler: (arg: A, context: Context) => R | PromiseLike<R>;
}

/** The options of {@linkcode service}. */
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

/** The options of a map. `signal` and `timeout` give up on the whole map. */
export interface MapOptions extends WaitOptions {
  /** Called as results come in. `total` is known for an array. */
  onProgress?: (done: number, total: number | undefined) => void;
  /**
   * Draws a progress bar with rate and time left on stderr, if that is a terminal. Default: false.
   */
  progress?: boolean;
  /**
   * When the map is given up, also terminates the threads that still run its inputs. Default: false
   * in a job, and true in a pool.
   */
  kill?: boolean;
}

/** The options of `mapStream`. */
export interface MapStreamOptions extends MapOptions {
  /** Whether results come in the order of the inputs, rather than as they finish. Default: true. */
  ordered?: boolean;
}

/** The maps of a group. One member calls a map, and the others make no call of their own. */
export interface Mapper {
  /**
   * Runs the service on every input, on all ranks and threads, and gives the results in order. A
   * failure rejects with what was thrown, which gains the input's `index`, and cancels the rest.
   *
   * @throws
   * - `ERR_HANDLER_FAILED` if the service throws a primitive, which becomes the `cause`.
   * - `ERR_TIMEOUT` or `ERR_ABORTED`, by the options.
   * @example
   * const square = service('square', (n: number) => n * n);
   *
   * if (world.rank === 0) console.log(await world.map(square, [1, 2, 3]));
   * // prints: [ 1, 4, 9 ]
   */
  map<A, R>(
    service: Service<A, R>,
    inputs: Iterable<A> | AsyncIterable<A>,
    options?: MapOptions,
  ): Pending<R[]>;
  /**
   * Like `map`, but yields the results as they come, and reads the inputs only as fast as the loop
   * takes them. So memory stays bounded for inputs of any length. Leaving the loop cancels the
   * rest.
   *
   * @example
   * const length = service('length', (word: string) => word.length);
   *
   * if (world.rank === 0)
   *   for await (const each of world.mapStream(length, ['ice', 'snow'])) console.log(each);
   * // prints: 4
   */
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

/**
 * Some ranks of a job, with a numbering, ports and collectives of their own. {@linkcode Group.split}
 * makes one.
 *
 * Members call collectives in the same order, from their main threads, and several may be under way
 * at once. Any collective can fail with `ERR_COLLECTIVE_MISMATCH` if the members' calls differ,
 * with `ERR_MAIN_THREAD_ONLY` on a spawned thread, and with `ERR_FREED` after `free`. One that
 * takes `into` can fail with `ERR_INTO_TOO_SMALL` or `ERR_INTO_TYPE`.
 */
export interface Group extends Mapper {
  /** This member's number in the group, from 0. */
  readonly rank: number;
  /** How many members the group has. */
  readonly size: number;
  /** The world rank of each member. */
  readonly members: readonly number[];

  /**
   * Returns the group's port of that name, which is the same port on every member. Without a name
   * it returns a new port, to send to others inside a value. `capacity` is how many bytes of
   * unreceived messages the port holds from each sender. Default: 64 MiB.
   *
   * @example
   * const inbox = world.port<string>('inbox');
   * await inbox.send((world.rank + 1) % world.size, `from ${world.rank}`);
   * console.log((await inbox.recv()).value);
   * // prints: from 1
   */
  port<T = unknown>(name?: string, options?: { capacity?: number }): Port<T>;

  /**
   * One-sided broadcast: runs the service on every member, this one included. It finishes when the
   * message is on its way, and is ordered only with this sender's other `postAll`s on the same
   * tree.
   *
   * @example
   * const announce = service('announce', (text: string, { world }) => console.log(text, world.rank));
   *
   * if (world.rank === 0) await world.postAll(announce, 'hello');
   * // prints: hello 1
   */
  postAll<A>(
    service: Service<A, unknown>,
    arg: NoInfer<A>,
    options?: SendOptions & TreeOptions,
  ): Pending<void>;
  /** `postAll`, for a service that takes no argument. */
  postAll(service: Service<void, unknown>): Pending<void>;
  /**
   * One-sided gather: runs the service on every member, and gives the results by rank.
   *
   * @example
   * const scaled = service('scaled', (factor: number, { world }) => factor * world.rank);
   *
   * if (world.rank === 0) console.log(await world.callAll(scaled, 10));
   * // prints: [ 0, 10 ]
   */
  callAll<A, R>(
    service: Service<A, R>,
    arg: NoInfer<A>,
    options?: TreeOptions & WaitOptions,
  ): Pending<R[]>;
  /** `callAll`, for a service that takes no argument. */
  callAll<R>(service: Service<void, R>): Pending<R[]>;
  /**
   * One-sided reduction: runs the service on every member, and gives the results combined by `op`.
   *
   * @example
   * const load = service('load', (base: number, { world }) => base + world.rank);
   *
   * if (world.rank === 0) console.log(await world.reduceAll(load, 10, 'sum'));
   * // prints: 21
   */
  reduceAll<A, R>(
    service: Service<A, R>,
    arg: NoInfer<A>,
    op: Operator<R>,
    options?: TreeOptions & WaitOptions,
  ): Pending<R>;

  /**
   * Collective. Finishes once every member has called it.
   *
   * @example
   * await world.barrier();
   * console.log('all have arrived');
   * // prints: all have arrived
   */
  barrier(options?: TreeOptions): Pending<void>;
  /**
   * Collective. Gives every member the root's value. The other members pass `undefined`.
   *
   * @example
   * const settings = await world.broadcast(world.rank === 0 ? { steps: 5 } : undefined);
   * console.log(settings.steps);
   * // prints: 5
   */
  broadcast<T>(value: T | undefined, options?: Rooted & Into<T> & SendOptions): Pending<T>;
  /**
   * Collective. Gives the root all members' values combined by `op`, and the others `undefined`.
   *
   * @throws `ERR_COLLECTIVE_FAILED` if a reducer function throws on another member.
   * @example
   * const highest = await world.reduce(world.rank, 'max');
   * if (world.rank === 0) console.log(highest);
   * // prints: 1
   */
  reduce<T>(
    value: T,
    op: Reducer<Widened<T>>,
    options?: Rooted & Into<T> & SendOptions,
  ): Pending<Widened<T> | undefined>;
  /**
   * Collective. Gives every member all members' values combined by `op`.
   *
   * @throws `ERR_COLLECTIVE_FAILED` if a reducer function throws on another member.
   * @example
   * const sums = await world.allreduce(Float64Array.of(1, world.rank), 'sum');
   * console.log(sums.join(' '));
   * // prints: 2 1
   */
  allreduce<T>(
    value: T,
    op: Reducer<Widened<T>>,
    options?: Into<T> & SendOptions,
  ): Pending<Widened<T>>;
  /**
   * Collective. Gives member r every member's `values[r]`, combined by `op`.
   *
   * @example
   * console.log(await world.reduceScatter([1, 100], 'sum'));
   * // prints: 200
   */
  reduceScatter<T>(
    values: readonly T[],
    op: Reducer<Widened<T>>,
    options?: Into<T> & SendOptions,
  ): Pending<Widened<T>>;
  /**
   * Collective. Gives member r block r of the reduced array. If the length does not divide, the
   * first blocks are one element longer.
   */
  reduceScatter<A extends NumericArray>(
    array: A,
    op: Reducer<A>,
    options?: Into<A> & SendOptions,
  ): Pending<A>;
  /**
   * Collective. Gives member r the values of members 0 to r, combined by `op`: an inclusive prefix.
   *
   * @example
   * console.log(await world.scan(10, 'sum'));
   * // prints: 20
   */
  scan<T>(value: T, op: Reducer<Widened<T>>, options?: Into<T> & SendOptions): Pending<Widened<T>>;
  /**
   * Collective. Gives the root the members' values by rank, and the others `undefined`.
   *
   * @example
   * const names = await world.gather(`r${world.rank}`);
   * if (names) console.log(names.join(' '));
   * // prints: r0 r1
   */
  gather<T>(value: T, options?: Rooted & IntoEach<T> & SendOptions): Pending<T[] | undefined>;
  /**
   * Collective. Gives every member the members' values by rank.
   *
   * @example
   * console.log(await world.allgather(world.rank * 7));
   * // prints: [ 0, 7 ]
   */
  allgather<T>(value: T, options?: IntoEach<T> & SendOptions): Pending<T[]>;
  /** The form without options, which lets `allgather` be passed to an array's `map`. */
  allgather<T>(value: T): Pending<T[]>;
  /**
   * Collective. Gives member r the root's `values[r]`. The other members' `values` are ignored.
   *
   * @example
   * console.log(await world.scatter(world.rank === 0 ? ['left', 'right'] : undefined));
   * // prints: right
   */
  scatter<T>(
    values: readonly T[] | null | undefined,
    options?: Rooted & Into<T> & SendOptions,
  ): Pending<T>;
  /**
   * Collective. Gives member r every member's `values[r]`, by rank.
   *
   * @example
   * console.log(await world.alltoall(world.members.map((to) => `${world.rank}→${to}`)));
   * // prints: [ '0→1', '1→1' ]
   */
  alltoall<T>(values: readonly T[], options?: IntoEach<T> & SendOptions): Pending<T[]>;
  /** The form without options, which lets `alltoall` be passed to an array's `map`. */
  alltoall<T>(values: readonly T[]): Pending<T[]>;
  /**
   * Collective. Gives the group of the members that have passed the same `color`, ordered by `key`
   * and then by rank.
   *
   * @example
   * const half = await world.split(world.rank % 2);
   * console.log(half.members);
   * await half.free();
   * // prints: [ 1 ]
   */
  split(color: number, key?: number): Pending<Group>;
  /** A member whose `color` is `undefined` joins no group, and gets `undefined`. */
  split(color: number | undefined, key?: number): Pending<Group | undefined>;
  /** Collective. Ends a group that `split` has made. The world cannot be freed. */
  free(): Pending<void>;

  /**
   * Collective. Makes a {@linkcode Window} whose part on this member has `length` zeroed elements. The
   * members' lengths may differ.
   *
   * @throws `ERR_TOO_LARGE` if a part is over the limit.
   * @example
   * const counter = await world.window(Int32Array, 1);
   * await counter.fetchAdd(0, 0, 1);
   * await counter.fence();
   * console.log(counter.local[0]);
   * await counter.free();
   * // prints: 2
   */
  window<A extends NumericArray>(
    type: { readonly prototype: A; new (length: number): unknown },
    length: number,
  ): Pending<Window<A>>;
}

/**
 * One thread's access to its job, and the group of all ranks. {@linkcode run} passes it to `main`.
 *
 * Any call that sends a value can fail with `ERR_INVALID_RANK`, `ERR_NOT_CLONEABLE`,
 * `ERR_TOO_LARGE`, `ERR_TOO_DEEP` or `ERR_BACKLOG`, and then sends nothing. After the job it fails
 * with `ERR_JOB_ENDED`.
 */
export interface World extends Group {
  /**
   * Runs the service on the main thread of rank `to`, and waits for no answer. It finishes when the
   * message is on its way, or later while that rank has too many unhandled posts. If the handler
   * throws, the job fails with `ERR_HANDLER_FAILED`.
   *
   * @example
   * const log = service('log', (text: string, { source }) => console.log(text, source));
   *
   * if (world.rank === 1) await world.post(0, log, 'hello from');
   * // prints: hello from 1
   */
  post<A>(
    to: number,
    service: Service<A, unknown>,
    arg: NoInfer<A>,
    options?: SendOptions,
  ): Pending<void>;
  /** `post`, for a service that takes no argument. */
  post(to: number, service: Service<void, unknown>): Pending<void>;
  /**
   * Runs the service on the main thread of rank `to`. Gives the handler's result, or rejects with
   * what the handler threw.
   *
   * @throws
   * - `ERR_UNKNOWN_SERVICE` if that rank has not declared the service.
   * - `ERR_TIMEOUT` or `ERR_ABORTED`, by the options. The handler still runs.
   * @example
   * const double = service('double', (n: number) => 2 * n);
   *
   * console.log(await world.call(1, double, 21, { timeout: 60_000 }));
   * // prints: 42
   */
  call<A, R>(
    to: number,
    service: Service<A, R>,
    arg: NoInfer<A>,
    options?: SendOptions & WaitOptions,
  ): Pending<R>;
  /** `call`, for a service that takes no argument. */
  call<R>(to: number, service: Service<void, R>): Pending<R>;
  /**
   * Runs the service on an OS thread of rank `on`, which may be this rank. Awaiting the result
   * joins the thread.
   *
   * @throws
   * - `ERR_THREAD_LOAD` if the thread cannot load the program's module.
   * - `ERR_THREAD_DIED` if the thread exits or runs out of memory.
   * - `ERR_THREAD_LIMIT` if no thread can be had.
   * - `ERR_LOCK_ABANDONED` if the thread ends while it holds a lock.
   * - `ERR_UNSUPPORTED` from or on a remote rank.
   * - `ERR_TIMEOUT` or `ERR_ABORTED`, by the options.
   * @example
   * const fill = service('fill', (part: Int32Array) => void part.fill(7));
   *
   * const data = new Int32Array(new SharedArrayBuffer(8));
   * await world.spawn(world.rank, fill, data);
   * console.log(data.join(' '));
   * // prints: 7 7
   */
  spawn<A, R>(
    on: number,
    service: Service<A, R>,
    arg: NoInfer<A>,
    options?: SpawnOptions,
  ): Pending<R>;
  /** `spawn`, for a service that takes no argument. */
  spawn<R>(on: number, service: Service<void, R>): Pending<R>;
  /** How many spawned threads run at once on this rank. */
  readonly threads: number;
  /**
   * Collective. Finishes when every handler posted so far has ended, async ones and those that they
   * posted included, and every port message is queued. It does not wait for threads.
   *
   * @example
   * const seen = new Set<number>();
   * const note = service('note', (rank: number) => void seen.add(rank));
   *
   * await world.post(0, note, world.rank);
   * await world.quiesce();
   * console.log(seen.size);
   * // prints: 2
   */
  quiesce(): Pending<void>;
  /**
   * Runs the handlers of the messages that have arrived. Call it now and then in a long
   * computation. It is cheap when nothing has arrived.
   */
  poll(): void;
  /** Lets handlers, timers and this thread's other async functions run. */
  yield(): Pending<void>;
  /** Returns the name of the host that a rank runs on. */
  hostOf(rank: number): string;
  /** Returns the transport by which this rank reaches that one. */
  transportTo(rank: number): 'self' | TransportName;
  /** Ends the whole job with this exit code, 1 by default. */
  abort(code?: number): never;
}
