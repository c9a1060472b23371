// The interfaces that programs are written against, and the World behind them.
import { checkWhole, failure, invalid } from '../base/errors.js';
import { noOptions, OptionNames } from '../base/options.js';
import type { Channels } from '../collectives/channel.js';
import { OneSided } from '../collectives/one-sided.js';
import { quiesce } from '../collectives/quiescence.js';
import { type Group, GroupCore } from './group.js';
import type { NativeWindows } from '../engine/addon.js';
import { yieldTurn } from '../core/alarms.js';
import type { WaitOptions } from '../core/timeout.js';
import type { Pending } from '../core/request.js';
import type { Messaging } from '../p2p/messaging.js';
import type { Ports } from '../ports/port.js';
import type { SendOptions } from '../p2p/sender.js';
import { declare } from '../p2p/service.js';
import { Windows } from '../rma/windows.js';
import type { TaskView } from '../threads/runner.js';
import type { Spawner } from '../threads/spawner.js';
import type { SpawnOptions } from '../threads/spawn-flags.js';
import type { Layout } from '../engine/bootstrap.js';
import type { TransportName } from '../engine/choice.js';

const SERVICE = new OptionNames<ServiceOptions<unknown>>('service', { receive: 0 });
const SPAWN = new OptionNames<SpawnOptions>('spawn', {
  timeout: 0,
  signal: 0,
  kill: 0,
  dedicated: 0,
  cpu: 0,
  priority: 0,
  transfer: 0,
});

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

/**
 * Declares a handler, at module level and before `run`, on every rank. Names are unique; order
 * does not matter. A plain function runs to its end on arrival; an async one is a light thread.
 * Handlers start only during an `await`, `wait`, `test` or `poll`, never inside one another.
 * A handler that names its own service needs a return type annotation.
 */
export function service<A = void, R = void>(
  name: string,
  handler: (arg: A, context: Context) => R | PromiseLike<R>,
  options?: ServiceOptions<A>,
): Service<A, R> {
  SERVICE.check(options);
  return declare(name, handler, options?.receive) as unknown as Service<A, R>;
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

/** @internal */
export interface WorldParts {
  readonly messaging: Messaging;
  readonly ports: Ports;
  readonly spawner: Pick<Spawner, 'spawn'>;
  readonly layout: Layout;
  readonly places: number;
  readonly windows: NativeWindows;
  /** Only the main thread has them. */
  readonly channels: Channels | undefined;
  abort(code: number): never;
}

const messagingByWorld = new WeakMap<World, Messaging>();

/** @internal */
export function messagingOf(world: World): Messaging {
  const messaging = messagingByWorld.get(world);
  if (!messaging) throw invalid('the first argument', 'a World', world);
  return messaging;
}

/** @internal */
export function createWorld(parts: WorldParts): World {
  const { messaging, ports, spawner, layout, channels } = parts;
  const { rank, size, progress, sender, caller } = messaging;
  const oneSided = OneSided.open(messaging);
  const windows = new Windows(messaging, parts.windows, layout);
  const everyone = Array.from({ length: size }, (_, member) => member);
  const group = new GroupCore(
    { rank, hosts: layout.hosts, ports, oneSided, windows, channels, world: () => world },
    everyone,
    undefined,
  );
  const world: World = Object.freeze({
    ...group.face(),
    post: caller.post.bind(caller) as World['post'],
    call: caller.call.bind(caller) as World['call'],
    spawn: <R>(on: number, target: unknown, arg?: unknown, options?: SpawnOptions) => {
      SPAWN.check(options);
      if (on >= size - (layout.remote ?? 0) && on < size)
        throw failure('ERR_UNSUPPORTED', `rank ${on} is remote, and has no threads to spawn on.`);
      return spawner.spawn(on, target, arg, options) as Pending<R>;
    },
    threads: parts.places,
    quiesce: (extra?: unknown) => {
      noOptions('quiesce', extra);
      return quiesce(group.collective('quiesce').channel, messaging);
    },
    poll: () => progress.poll(),
    yield: () => yieldTurn(progress),
    hostOf: (other: number) => (sender.checkRank(other), layout.hosts[other]),
    transportTo: (other: number) => (sender.checkRank(other), layout.transports[other]),
    abort(code = 1): never {
      return parts.abort(checkWhole('an exit code', code, 0, 255));
    },
  });
  messagingByWorld.set(world, messaging);
  return world;
}

class HandlerContext implements Context {
  readonly source: number;
  readonly cancelled: () => boolean;
  readonly #task: TaskView;

  constructor(
    readonly world: World,
    task: TaskView,
  ) {
    this.source = task.source;
    this.cancelled = task.cancelled;
    this.#task = task;
  }

  get signal(): AbortSignal {
    return this.#task.signal();
  }
}

/** @internal */
export function createContext(world: World, task: TaskView): Context {
  return new HandlerContext(world, task);
}

/** @internal A posted or called handler runs to its end whatever its caller does. */
export function handlerView(source: number): TaskView {
  let signal: AbortSignal | undefined;
  return {
    source,
    signal: () => (signal ??= new AbortController().signal),
    cancelled: () => false,
  };
}
