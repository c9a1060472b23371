// The collectives of one group: checks each call, captures its input, and picks an algorithm.
import { checkRank } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import type { Pending } from '../core/request.js';
import { newUnfilledArray } from '../p2p/allocate.js';
import type { Messaging } from '../p2p/messaging.js';
import type { SendOptions } from '../p2p/sender.js';
import {
  arrayKindOf,
  liveLengthOf,
  NOT_AN_ARRAY,
  type NumericArray,
  tryFit,
} from '../wire/arrays.js';
import { Hierarchy, type Phases } from './algorithms/hosts.js';
import type { Algorithm, Link } from './algorithms/link.js';
import { broadcastArray, reduceArray, scatter } from './algorithms/rooted.js';
import { allreduceArray, alltoall } from './algorithms/symmetric.js';
import { alphaOf, BINOMIAL, type TreeOptions } from './algorithms/tree.js';
import { capture, checkList, copyOf } from './capture.js';
import type { Channel } from './channel.js';
import { withGreetings } from './collective.js';
import { collectiveHooks } from './hooks.js';
import { arrayIn, deliver, type MemberTargets, memberTargetsIn } from './into.js';
import { type Combine, combinerFor, elementwise, fold, operatorIndex } from './operators.js';
import type { Plan } from './plan.js';
import { PlanCache, type ReductionName, reductionSignature } from './plan-cache.js';
import { createPlanRunner, type LargeBroadcast, type PlanRunner } from './plan-runner.js';
import { A_FUNCTION, Signature } from './signature.js';
import { LargeArray } from './values.js';

/** The options of a collective that starts or ends at one member. */
export interface Rooted extends TreeOptions {
  /** That member's rank in the group. Default: 0. */
  root?: number;
}

/** Lets a collective write its result into an array of yours. */
export interface Into<T> {
  /** Where the result goes. It may be the input. Leave it alone until the collective finishes. */
  into?: T & NumericArray;
}

/** Lets a collective write the arrays that it gathers into arrays of yours. */
export interface IntoEach<T> {
  /**
   * Where the members' arrays go: a list with an array for each member, or one array that takes all
   * their elements in rank order. Leave it alone until the collective finishes.
   */
  into?: (T & NumericArray) | readonly ((T & NumericArray) | undefined)[];
}

type Options = (Rooted & SendOptions & { into?: unknown }) | undefined;

const MEMORY = { into: 0, borrow: 0 } as const;
const rooted = (name: string) =>
  new OptionNames<Required<NonNullable<Options>>>(name, { root: 0, tree: 0, ...MEMORY });
const rootless = (name: string) => new OptionNames<SendOptions & { into: unknown }>(name, MEMORY);
const BARRIER = new OptionNames<TreeOptions>('barrier', { tree: 0 });
const BROADCAST = rooted('broadcast');
const REDUCE = rooted('reduce');
const GATHER = rooted('gather');
const SCATTER = rooted('scatter');
const ALLREDUCE = rootless('allreduce');
const SCAN = rootless('scan');
const ALLGATHER = rootless('allgather');
const ALLTOALL = rootless('alltoall');
const REDUCE_SCATTER = rootless('reduceScatter');

const ALLTOALL_SIGNATURE = new Signature('alltoall');

/**
 * From this size on, a reduction uses the algorithm that moves each element twice, and not log n
 * times.
 */
const LARGE_REDUCTION_BYTES = 2048;
/**
 * From this size on, a broadcast announces an array before sending it, so that it can go straight
 * to `into`.
 */
const LARGE_BROADCAST_BYTES = 32 << 10;

function isLarge(value: unknown, bytes: number): value is NumericArray {
  return (
    ArrayBuffer.isView(value) && arrayKindOf(value) !== NOT_AN_ARRAY && value.byteLength >= bytes
  );
}

export class Collectives {
  private readonly messaging: Messaging;
  private readonly size: number;
  private readonly hierarchy: Hierarchy;
  private readonly plans: PlanCache;
  private readonly runner: PlanRunner;
  /**
   * The plans for an allreduce of one number, by operator. A call that finds its plan here skips
   * the checks and the recording's hash.
   */
  private readonly onNumbers = new Map<unknown, Plan>();

  /** `hosts` names the host of each rank of the group. */
  constructor(
    readonly channel: Channel,
    hosts: readonly string[],
  ) {
    this.messaging = channel.messaging;
    this.size = channel.members.length;
    this.hierarchy = new Hierarchy(hosts);
    this.plans = new PlanCache(channel, this.hierarchy);
    const large: LargeBroadcast = (...call) => this.broadcastLarge(...call);
    this.runner = createPlanRunner(channel, large);
  }

  barrier(options?: Options): Pending<unknown> {
    if (options !== undefined) BARRIER.check(options);
    const alpha = options?.tree === undefined ? undefined : alphaOf(options.tree);
    return this.runner.run(this.plans.barrier(alpha), undefined);
  }

  /** Returns the algorithm of a barrier, for use inside another collective. */
  meet(link: Link): Algorithm<void> {
    return this.plans.defaultBarrierAlgorithm(link, undefined, () => {}) as Algorithm<void>;
  }

  broadcast(given: unknown, options?: Options): Pending<unknown> {
    const isPlain = options === undefined;
    const root = isPlain ? 0 : this.rootIn(options, BROADCAST);
    const plan = this.plans.broadcast(root, isPlain ? undefined : alphaOf(options.tree));
    const into = isPlain ? undefined : arrayIn(options.into);
    if (this.channel.rank !== root) return this.runner.run(plan, undefined, into);
    const value = capture(this.messaging, given, into, options?.borrow === true);
    const notice =
      isLarge(value, LARGE_BROADCAST_BYTES) &&
      new LargeArray(arrayKindOf(value), value.length, value);
    return this.runner.run(plan, notice || value, into);
  }

  reduce(given: unknown, op: unknown, options?: Options): Pending<unknown> {
    const root = this.rootIn(options, REDUCE);
    const alpha = alphaOf(options?.tree);
    const into = this.channel.rank === root ? arrayIn(options?.into) : undefined;
    return this.reduction('reduce', given, op, into, root, alpha);
  }

  allreduce(given: unknown, op: unknown, options?: Options): Pending<unknown> {
    const plan = typeof given === 'number' && options === undefined && this.onNumbers.get(op);
    if (plan) return this.runner.run(plan, given);
    ALLREDUCE.check(options);
    return this.reduction('allreduce', given, op, arrayIn(options?.into), 0, undefined);
  }

  scan(given: unknown, op: unknown, extra?: unknown): Pending<unknown> {
    const options = SCAN.optional(extra);
    return this.reduction('scan', given, op, arrayIn(options?.into), 0, undefined);
  }

  gather(given: unknown, options?: Options): Pending<unknown> {
    if (options === undefined && typeof given === 'number' && !collectiveHooks)
      return this.runner.run(this.plans.gather(0, undefined), given);
    const root = this.rootIn(options, GATHER);
    const plan = this.plans.gather(root, alphaOf(options?.tree));
    const memberTargets = plan.keepsResult
      ? memberTargetsIn(options?.into, this.size, given)
      : undefined;
    return this.gatherBy(plan, given, memberTargets, options?.borrow === true);
  }

  allgather(given: unknown, extra?: unknown): Pending<unknown> {
    const options = ALLGATHER.optional(extra);
    const memberTargets = memberTargetsIn(options?.into, this.size, given);
    return this.gatherBy(this.plans.allgather(), given, memberTargets, options?.borrow === true);
  }

  scatter(given: unknown, options?: Options): Pending<unknown> {
    const root = this.rootIn(options, SCATTER);
    const alpha = alphaOf(options?.tree);
    const into = arrayIn(options?.into);
    const values =
      this.channel.rank === root
        ? checkList(given, this.size, 'scatter').map((value) =>
            capture(this.messaging, value, undefined, options?.borrow === true),
          )
        : undefined;
    const collective = this.channel.start(new Signature('scatter').rooted(root, alpha), (link) =>
      withGreetings(link, scatter(link, values, root, alpha ?? BINOMIAL, into)),
    );
    return deliver(collective, into);
  }

  alltoall(given: unknown, extra?: unknown): Pending<unknown> {
    const options = ALLTOALL.optional(extra);
    const values = checkList(given, this.size, 'alltoall');
    const memberTargets = memberTargetsIn(options?.into, this.size, values[this.channel.rank]);
    const algorithm = this.exchange(values, memberTargets, options?.borrow === true, true);
    return deliver(this.channel.start(ALLTOALL_SIGNATURE, algorithm), memberTargets);
  }

  reduceScatter(given: unknown, op: unknown, options?: Options): Pending<unknown> {
    REDUCE_SCATTER.check(options);
    const into = arrayIn(options?.into);
    const values =
      arrayKindOf(given) === NOT_AN_ARRAY
        ? checkList(given, this.size, 'reduceScatter')
        : blocksOf(given as NumericArray, this.size);
    const operator = typeof op === 'function' ? A_FUNCTION : operatorIndex(op);
    if (operator !== A_FUNCTION) for (const value of values) combinerFor(operator, value);
    const reducer = collectiveHooks?.unlogged(op as Combine<unknown>) ?? (op as Combine<unknown>);
    const exchange = this.exchange(values, undefined, options?.borrow === true, false);
    const signature = new Signature('reduceScatter').reducing(operator, values[0]);
    const collective = this.channel.start(signature, function* (link) {
      const parts = yield* exchange(link);
      if (operator === A_FUNCTION) return parts.reduce((left, right) => reducer(left, right));
      return fold(parts, operator, `the values for rank ${link.rank} of reduceScatter`);
    });
    return deliver(collective, into);
  }

  /** Checks the names of all the options, and returns the root. */
  private rootIn(options: Options, names: typeof BROADCAST): number {
    names.check(options);
    return checkRank(options?.root ?? 0, this.size, 'group');
  }

  private reduction(
    name: ReductionName,
    given: unknown,
    op: unknown,
    into: NumericArray | undefined,
    root: number,
    alpha: number | undefined,
  ): Pending<unknown> {
    const isFunction = typeof op === 'function';
    if (!isFunction && name !== 'scan' && isLarge(given, LARGE_REDUCTION_BYTES))
      return this.reduceLarge(name, given, operatorIndex(op), into, root, alpha);
    const plan = this.plans.reduction(name, given, op, root, alpha);
    if (name === 'allreduce' && typeof given === 'number' && plan.isArithmetic && !collectiveHooks)
      this.onNumbers.set(op, plan);
    // A reducer function may return any kind of value, so its input is not copied to `into`.
    return this.runner.run(
      plan,
      capture(this.messaging, given, isFunction ? undefined : into),
      into,
    );
  }

  /** Reduces a large array in place: in `into`, or else in the copy that becomes the result. */
  private reduceLarge(
    name: ReductionName,
    given: NumericArray,
    operator: number,
    into: NumericArray | undefined,
    root: number,
    alpha: number | undefined,
  ): Pending<unknown> {
    const { channel, hierarchy, messaging } = this;
    const kind = arrayKindOf(given);
    const apply = elementwise(operator, kind);
    const array = capture(messaging, given, into) as NumericArray;
    const up: Phases<NumericArray>['across'] = (link, own, leader) =>
      reduceArray(link, own, apply, leader, alpha);
    function* toRoot(link: Link): Algorithm<unknown> {
      yield* hierarchy.run(link, alpha === undefined ? 'any' : 'none', root, array, {
        up,
        across: up,
      });
      return link.rank === root ? array : undefined;
    }
    function* across(link: Link): Algorithm<NumericArray> {
      const { spares } = messaging.receiver;
      const scratch = spares.take(kind, array.length);
      yield* allreduceArray(link, array, apply, scratch);
      spares.give(scratch);
      return array;
    }
    const collective = channel.start<unknown>(
      reductionSignature(name, operator, given, root, alpha),
      (link) =>
        name === 'reduce'
          ? withGreetings(link, toRoot(link))
          : hierarchy.run(link, 'any', 0, array, {
              up,
              across,
              down: (inner, own, leader) => broadcastArray(inner, own, leader, undefined),
            }),
    );
    return deliver(collective, into);
  }

  private broadcastLarge(
    link: Link,
    { kind, length, array }: LargeArray,
    { signature: { root, tree } }: Plan,
    into: NumericArray | undefined,
  ): Algorithm<unknown> {
    // An array that does not fit `into` must still be passed down the tree, so that error is raised
    // only at the end.
    const own =
      (array as NumericArray) ?? tryFit(into, kind, length) ?? newUnfilledArray(kind, length);
    const spread: Phases<NumericArray>['across'] = (inner, _, leader) =>
      broadcastArray(inner, own, leader, tree);
    return this.hierarchy.run(link, tree === undefined ? 'any' : 'none', root, own, {
      across: spread,
      down: spread,
    });
  }

  private gatherBy(
    plan: Plan,
    given: unknown,
    memberTargets: MemberTargets | undefined,
    borrow: boolean,
  ): Pending<unknown> {
    // A small array that is sent within the call needs no other copy.
    const keepsArray =
      (borrow && !memberTargets) || (plan.onlySends && !isLarge(given, LARGE_BROADCAST_BYTES));
    const value = capture(
      this.messaging,
      given,
      memberTargets?.fitting(this.channel.rank, given),
      keepsArray,
    );
    return this.runner.run(plan, value, memberTargets);
  }

  /** The algorithm of an alltoall. With `mayKeepOwn`, a borrowed array may itself be in the result. */
  private exchange(
    given: unknown[],
    memberTargets: MemberTargets | undefined,
    borrow: boolean,
    mayKeepOwn: boolean,
  ): (link: Link) => Algorithm<unknown[]> {
    const { messaging } = this;
    const { rank } = this.channel;
    // Arrays are sent, and so copied if need be, before anything is written to `into`.
    const values = given.map((value) => capture(messaging, value, undefined, true));
    const isArray = (to: number): boolean => arrayKindOf(values[to]) !== NOT_AN_ARRAY;
    const overlaps = borrow ? memberTargets?.overlapTest() : undefined;
    const own = values[rank];
    return (link) =>
      alltoall(link, values, {
        mayLend: (to) => !isArray(to) || (borrow && !overlaps?.(values[to] as NumericArray)),
        keepOwn: () =>
          !isArray(rank) || (borrow && mayKeepOwn && !memberTargets)
            ? own
            : copyOf(messaging, own, memberTargets?.fitting(rank, own)),
        targets: memberTargets?.targets,
      });
  }
}

/** Cuts an array into a block for each member. The first ones are longer if it does not divide. */
function blocksOf(array: NumericArray, size: number): NumericArray[] {
  const length = liveLengthOf(array, 'the array of a collective');
  const startOf = (rank: number): number =>
    rank * Math.floor(length / size) + Math.min(rank, length % size);
  return Array.from({ length: size }, (_, rank) =>
    array.subarray(startOf(rank), startOf(rank + 1)),
  );
}
