// The Group that programs are written against, and what is behind one.
import { failure, freed, invalid, mainThreadOnly } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import { allgather } from '../collectives/algorithms/symmetric.js';
import type { TreeOptions } from '../collectives/algorithms/tree.js';
import type { Channels } from '../collectives/channel.js';
import { Collectives, type Into, type IntoEach, type Rooted } from '../collectives/collectives.js';
import type { OneSided } from '../collectives/one-sided.js';
import type { Operator, Reducer } from '../collectives/operators.js';
import { Signature } from '../collectives/signature.js';
import { WhenAll } from '../core/when-all.js';
import type { WaitOptions } from '../core/timeout.js';
import type { Pending } from '../core/request.js';
import type { Port, Ports } from '../ports/port.js';
import type { SendOptions } from '../p2p/sender.js';
import type { Window } from '../rma/window.js';
import type { Windows } from '../rma/windows.js';
import type { NumericArray } from '../wire/arrays.js';
import { makeMapper, type Mapper } from './mapper.js';
import type { Service, World } from './world.js';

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

const PORT = new OptionNames<{ capacity: number }>('port', { capacity: 0 });
const POST_ALL = new OptionNames<SendOptions & TreeOptions>('postAll', { borrow: 0, tree: 0 });
const CALL_ALL = new OptionNames<TreeOptions & WaitOptions>('callAll', {
  tree: 0,
  timeout: 0,
  signal: 0,
});
const REDUCE_ALL = new OptionNames<TreeOptions & WaitOptions>('reduceAll', {
  tree: 0,
  timeout: 0,
  signal: 0,
});

/** @internal What all the groups of a thread share. */
export interface GroupParts {
  readonly rank: number;
  readonly hosts: readonly string[];
  readonly ports: Ports;
  readonly oneSided: OneSided;
  readonly windows: Windows;
  /** Only the main thread has them. */
  readonly channels: Channels | undefined;
  world(): World;
}

/** @internal */
export class GroupCore {
  readonly members: readonly number[];
  private readonly collectives: Collectives | undefined;
  private isFreed = false;

  /** The world has no `title` of its own. */
  constructor(
    private readonly parts: GroupParts,
    members: number[],
    private readonly title: string | undefined,
  ) {
    const channel = parts.channels?.open(title ?? 'the world', members, true);
    this.members = Object.freeze([...members]);
    this.collectives =
      channel &&
      new Collectives(
        channel,
        members.map((member) => parts.hosts[member]),
      );
  }

  collective(name: string): Collectives {
    if (this.collectives !== undefined && !this.isFreed) return this.collectives;
    if (this.isFreed) throw freed('group');
    throw mainThreadOnly(name);
  }

  /** The methods need no `this`, so they may be taken off it. */
  face(): Group {
    const { members, title } = this;
    const { oneSided, ports, windows, rank } = this.parts;
    const listed = (): readonly number[] | undefined => {
      if (this.isFreed) throw freed('group');
      return title === undefined ? undefined : members;
    };
    type Options = SendOptions & TreeOptions & WaitOptions;
    const { collectives } = this;
    // Unlike a closure, a bound method adds no function for V8 to compile.
    const bound = (name: keyof Group & keyof Collectives): unknown =>
      collectives ? collectives[name].bind(collectives) : () => this.collective(name);
    const mapper = (): Mapper => (listed(), makeMapper(this.parts.world(), members));
    const face: Record<keyof Group, unknown> = {
      rank: members.indexOf(rank),
      size: members.length,
      members,
      port: (name?: string, options?: { capacity?: number }) => {
        PORT.check(options);
        return ports.get(name, options?.capacity, listed() && { title: title!, members });
      },
      postAll: (service: unknown, arg?: unknown, options?: Options) => {
        POST_ALL.check(options);
        return oneSided.postAll(listed(), service, arg, options);
      },
      callAll: (service: unknown, arg: unknown, options?: Options) => {
        CALL_ALL.check(options);
        return oneSided.callAll(listed(), service, arg, undefined, options);
      },
      reduceAll: (service: unknown, arg: unknown, op: unknown, options?: Options) => {
        REDUCE_ALL.check(options);
        return oneSided.callAll(listed(), service, arg, op ?? null, options);
      },
      map: (...args: Parameters<Mapper['map']>) => mapper().map(...args),
      mapStream: (...args: Parameters<Mapper['mapStream']>) => mapper().mapStream(...args),
      barrier: bound('barrier'),
      broadcast: bound('broadcast'),
      reduce: bound('reduce'),
      allreduce: bound('allreduce'),
      reduceScatter: bound('reduceScatter'),
      scan: bound('scan'),
      gather: bound('gather'),
      allgather: bound('allgather'),
      scatter: bound('scatter'),
      alltoall: bound('alltoall'),
      split: (color: number | undefined, key = 0) => this.split(color, key),
      free: () => this.free(),
      window: (type: unknown, length: number) =>
        windows.create(this.collective('window'), type, length),
    };
    return face as Group;
  }

  private split(color: number | undefined, key: number): Pending<Group | undefined> {
    const { channel } = this.collective('split');
    if (color !== undefined && !Number.isFinite(color))
      throw invalid('color', 'a number or undefined', color);
    if (!Number.isFinite(key)) throw invalid('key', 'a number', key);
    const title = `group ${color} of collective ${channel.started + 1} of ${channel.title}`;
    const { members, parts } = this;
    const gathered = channel.start(new Signature('split'), (link) =>
      allgather(link, { color, key, member: members[link.rank] }),
    );
    return new WhenAll(gathered.driver, [gathered], () => {
      if (color === undefined) return undefined;
      const chosen = gathered
        .result()
        .filter((each) => each.color === color)
        .toSorted((a, b) => a.key - b.key)
        .map(({ member }) => member);
      return Object.freeze(new GroupCore(parts, chosen, title).face());
    });
  }

  private free(): Pending<void> {
    const collectives = this.collective('free');
    if (this.title === undefined)
      throw failure('ERR_INVALID_ARGUMENT', 'the world cannot be freed.');
    const { channel } = collectives;
    const freeing = channel.start(new Signature('free'), (link) => collectives.meet(link));
    this.isFreed = true;
    this.parts.channels!.close(channel);
    return freeing;
  }
}
