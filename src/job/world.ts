// The implementation of World and of a handler's Context, and the declaration of services.
import { checkWhole, failure, invalid } from '../base/errors.js';
import { noOptions, OptionNames } from '../base/options.js';
import type { Channels } from '../collectives/channel.js';
import { OneSided } from '../collectives/one-sided.js';
import { quiesce } from '../collectives/quiescence.js';
import { GroupCore } from './group.js';
import type { Context, Service, ServiceOptions, World } from './interfaces.js';
import type { NativeWindows } from '../engine/addon.js';
import { yieldTurn } from '../core/alarms.js';
import type { Pending } from '../core/request.js';
import type { Messaging } from '../p2p/messaging.js';
import type { Ports } from '../ports/port.js';
import { declare } from '../p2p/service.js';
import { Windows } from '../rma/windows.js';
import type { TaskView } from '../threads/runner.js';
import type { Spawner } from '../threads/spawner.js';
import type { SpawnOptions } from '../threads/spawn-flags.js';
import type { Layout } from '../engine/bootstrap.js';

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

/**
 * Declares a handler that other ranks and threads can run. Call it at module level and before
 * `run`, on every rank, in any order. A plain function runs to its end on arrival; other handlers
 * may run while an async one awaits. Handlers start only during an `await`, `wait`, `test` or
 * `poll`, never inside one another. A handler that names its own service needs a return type
 * annotation.
 *
 * @throws `ERR_DUPLICATE_NAME` if another service has that name.
 * @example
 * const greet = service('greet', (name: string, { source }) => `${name}, of rank ${source}`);
 *
 * console.log(await world.call(0, greet, 'Ada'));
 * // prints: Ada, of rank 1
 */
export function service<A = void, R = void>(
  name: string,
  handler: (arg: A, context: Context) => R | PromiseLike<R>,
  options?: ServiceOptions<A>,
): Service<A, R> {
  SERVICE.check(options);
  return declare(name, handler, options?.receive) as unknown as Service<A, R>;
}

/** @internal */
export interface WorldParts {
  readonly messaging: Messaging;
  readonly ports: Ports;
  readonly spawner: Pick<Spawner, 'spawn'>;
  readonly layout: Layout;
  readonly places: number;
  readonly windows: NativeWindows;
  /** The channels for collectives, which only the main thread has. */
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
    ...group.facade(),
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
