// The implementation of Group.
import { failure, freed, invalid, mainThreadOnly } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import { allgather } from '../collectives/algorithms/symmetric.js';
import type { TreeOptions } from '../collectives/algorithms/tree.js';
import type { Channels } from '../collectives/channel.js';
import { Collectives } from '../collectives/collectives.js';
import type { OneSided } from '../collectives/one-sided.js';
import { Signature } from '../collectives/signature.js';
import { WhenAll } from '../core/when-all.js';
import type { WaitOptions } from '../core/timeout.js';
import type { Pending } from '../core/request.js';
import type { Ports } from '../ports/port.js';
import type { SendOptions } from '../p2p/sender.js';
import type { Windows } from '../rma/windows.js';
import type { Group, Mapper, World } from './interfaces.js';
import { makeMapper } from './mapper.js';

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
  /** The channels for collectives, which only the main thread has. */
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

  /** Builds the public Group. Its methods need no `this`, so they may be destructured. */
  facade(): Group {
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
    const facade: Record<keyof Group, unknown> = {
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
    return facade as Group;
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
      return Object.freeze(new GroupCore(parts, chosen, title).facade());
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
