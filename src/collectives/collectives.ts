// The collectives of one group: checks each call, captures its input, and picks an algorithm.
import { checkRank, invalid } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import { Operation, type Pending } from '../core/request.js';
import {
  arrayKindOf,
  copyArray,
  fit,
  FLOAT64,
  liveLengthOf,
  newArray,
  NOT_AN_ARRAY,
  type NumericArray,
} from '../wire/arrays.js';
import { byHost, type Clusters, clustersOf, type Phases } from './algorithms/hosts.js';
import type { Algorithm, Link } from './algorithms/link.js';
import {
  broadcast,
  gather,
  prefersChain,
  reduce,
  reduceArray,
  scatter,
  treeBarrier,
} from './algorithms/rooted.js';
import {
  allgather,
  allreduce,
  allreduceArray,
  alltoall,
  barrier,
  scan,
} from './algorithms/symmetric.js';
import { alphaOf, BINOMIAL, CHAIN, type TreeOptions } from './algorithms/tree.js';
import type { Channel } from './channel.js';
import { withGreetings } from './collective.js';
import { collectiveHooks } from './hooks.js';
import { type Combine, combinerFor, elementwise, operatorIndex } from './operators.js';
import { LARGE_BYTES, Routines } from './routines.js';
import { A_FUNCTION, Signature } from './signature.js';

export interface Rooted extends TreeOptions {
  /** Default: 0. */
  root?: number;
}

export interface Into<T> {
  /** Where the result goes. It may be the input. Leave it alone until the collective finishes. */
  into?: T & NumericArray;
}

type Options = (Rooted & Into<unknown>) | undefined;

const BARRIER_OPTIONS = new OptionNames<TreeOptions>('barrier', { tree: 0 });
const BROADCAST = new OptionNames<Rooted & Into<unknown>>('broadcast', {
  root: 0,
  into: 0,
  tree: 0,
});
const REDUCE = new OptionNames<Rooted & Into<unknown>>('reduce', { root: 0, into: 0, tree: 0 });
const ALLREDUCE = new OptionNames<Into<unknown>>('allreduce', { into: 0 });
const GATHER = new OptionNames<Rooted>('gather', { root: 0, tree: 0 });
const SCATTER = new OptionNames<Rooted>('scatter', { root: 0, tree: 0 });

const BARRIER = new Signature('barrier');

/** A reduction on one rank, with its input captured. */
interface Reduction {
  readonly operator: number;
  readonly value: unknown;
  readonly combine: Combine<unknown>;
  /** Whether `value` is a large array, which the algorithms then work on in place. */
  readonly inPlace: boolean;
}

export class Collectives {
  private readonly routines = new Routines();
  private readonly clusters: { any: Clusters | undefined; ordered: Clusters | undefined };

  /** `hosts` is by rank in the group. */
  constructor(
    readonly channel: Channel,
    hosts: readonly string[],
  ) {
    this.clusters = { any: clustersOf(hosts, false), ordered: clustersOf(hosts, true) };
  }

  barrier(options: Options): Pending<void> {
    BARRIER_OPTIONS.check(options);
    const alpha = alphaOf(options?.tree);
    if (alpha === undefined)
      return this.channel.start(BARRIER, this.clusters.any ? (link) => this.meet(link) : barrier);
    return this.channel.start(new Signature('barrier').onTree(alpha), (link) =>
      treeBarrier(link, alpha),
    );
  }

  /** A barrier, as a part of another collective. */
  meet(link: Link): Algorithm<void> {
    return this.levels<void>(link, this.clusters.any, 0, undefined, {
      up: (inner) => reduce<void>(inner, undefined, () => {}, 0, BINOMIAL),
      across: barrier,
      down: (inner) => broadcast(inner, undefined, 0, BINOMIAL, newArray) as Algorithm<void>,
    });
  }

  broadcast(given: unknown, options: Options): Pending<unknown> {
    BROADCAST.check(options);
    const [root, alpha] = this.treeIn(options);
    const into = intoIn(options);
    const value = this.channel.rank === root ? this.capture(given, into) : undefined;
    // What does not fit must still be passed on, and is an error only at the end.
    const place = (kind: number, length: number): NumericArray =>
      tryFit(into, kind, length) ?? newArray(kind, length);
    const spread: Phases<unknown>['across'] = (link, own, leader) =>
      broadcast(link, own, leader, alpha, place);
    const clusters = alpha === undefined ? this.clusters.any : undefined;
    return this.rooted(new Signature('broadcast').rooted(root, alpha), into, (link) =>
      this.levels(link, clusters, root, value, { across: spread, down: spread }),
    );
  }

  reduce(given: unknown, op: unknown, options: Options): Pending<unknown> {
    REDUCE.check(options);
    const [root, alpha] = this.treeIn(options);
    const isRoot = this.channel.rank === root;
    const into = isRoot ? intoIn(options) : undefined;
    const reduction = this.prepare(given, op, into);
    const collect = reducer(reduction, alpha);
    const clusters = alpha === undefined ? this.clustersFor(reduction) : undefined;
    const signature = new Signature('reduce')
      .rooted(root, alpha)
      .reducing(reduction.operator, given);
    return this.rooted(signature, into, (link) =>
      keptIf(
        isRoot,
        this.levels(link, clusters, root, reduction.value, { up: collect, across: collect }),
      ),
    );
  }

  allreduce(given: unknown, op: unknown, options: Options): Pending<unknown> {
    ALLREDUCE.check(options);
    const into = intoIn(options);
    const routine = this.clusters.any ? undefined : this.routines.find(given, op);
    if (routine) {
      const own = this.capture(given, into);
      const collective = this.channel.start(routine.signature, (link) =>
        allreduce(link, own, routine.combine, routine.scratch),
      );
      return collectiveHooks === undefined ? collective : deliver(collective, into);
    }
    const reduction = this.prepare(given, op, into);
    const { value, combine, inPlace, operator } = reduction;
    const signature = new Signature('allreduce').reducing(operator, given);
    const clusters = this.clustersFor(reduction);
    const place = (kind: number, length: number): NumericArray =>
      inPlace ? (value as NumericArray) : newArray(kind, length);
    const collective = this.channel.start(signature, (link) =>
      this.levels(link, clusters, 0, value, {
        up: reducer(reduction, undefined),
        across: (outer, own) =>
          inPlace
            ? this.allreduceArray(outer, own as NumericArray, operator)
            : allreduce(outer, own, combine),
        down: (inner, own, leader) => broadcast(inner, own, leader, undefined, place),
      }),
    );
    return deliver(collective, into);
  }

  scan(given: unknown, op: unknown): Pending<unknown> {
    const { value, combine, operator } = this.prepare(given, op, undefined);
    return this.rooted(new Signature('scan').reducing(operator, given), undefined, (link) =>
      scan(link, value, combine),
    );
  }

  gather(given: unknown, options: Options): Pending<unknown> {
    GATHER.check(options);
    const [root, alpha] = this.treeIn(options);
    const value = this.capture(given, undefined);
    return this.rooted(new Signature('gather').rooted(root, alpha), undefined, (link) =>
      keptIf(link.rank === root, gather(link, value, root, alpha ?? BINOMIAL)),
    );
  }

  allgather(given: unknown): Pending<unknown> {
    const value = this.capture(given, undefined);
    return this.channel.start(new Signature('allgather'), (link) => allgather(link, value));
  }

  scatter(given: unknown, options: Options): Pending<unknown> {
    SCATTER.check(options);
    const [root, alpha] = this.treeIn(options);
    const values = this.channel.rank === root ? this.captureEach(given, 'scatter') : undefined;
    return this.rooted(new Signature('scatter').rooted(root, alpha), undefined, (link) =>
      scatter(link, values, root, alpha ?? BINOMIAL),
    );
  }

  alltoall(given: unknown): Pending<unknown> {
    const values = this.captureEach(given, 'alltoall');
    return this.channel.start(new Signature('alltoall'), (link) => alltoall(link, values));
  }

  private rooted(
    signature: Signature,
    into: NumericArray | undefined,
    algorithm: (link: Link) => Algorithm<unknown>,
  ): Pending<unknown> {
    return deliver(
      this.channel.start(signature, (link) => withGreetings(link, algorithm(link))),
      into,
    );
  }

  private levels<T>(
    link: Link,
    clusters: Clusters | undefined,
    root: number,
    value: T,
    phases: Phases<T>,
  ): Algorithm<T> {
    return clusters
      ? byHost(link, clusters, root, value, phases)
      : phases.across(link, value, root);
  }

  private clustersFor({ operator }: Reduction): Clusters | undefined {
    return operator === A_FUNCTION ? this.clusters.ordered : this.clusters.any;
  }

  private *allreduceArray(
    link: Link,
    array: NumericArray,
    operator: number,
  ): Algorithm<NumericArray> {
    const { spares } = this.channel.messaging.receiver;
    const kind = arrayKindOf(array);
    const scratch = spares.take(kind, array.length);
    yield* allreduceArray(link, array, elementwise(operator, kind), scratch);
    spares.give(scratch);
    return array;
  }

  private treeIn(options: Options): [root: number, alpha: number | undefined] {
    return [
      checkRank(options?.root ?? 0, this.channel.members.length, 'group'),
      alphaOf(options?.tree),
    ];
  }

  private prepare(given: unknown, op: unknown, into: NumericArray | undefined): Reduction {
    if (typeof op === 'function') {
      return {
        operator: A_FUNCTION,
        value: this.capture(given, undefined),
        combine: (collectiveHooks?.unlogged(op as Combine<unknown>) ?? op) as Combine<unknown>,
        inPlace: false,
      };
    }
    const operator = operatorIndex(op);
    const combine = combinerFor(operator, given);
    const value = this.capture(given, into);
    return {
      operator,
      value,
      combine,
      inPlace: ArrayBuffer.isView(value) && value.byteLength >= LARGE_BYTES,
    };
  }

  /** A copy that is ours to change and to lend. An array's goes in `into`, if there is one. */
  private capture(value: unknown, into: NumericArray | undefined): unknown {
    const copy = this.copy(value, into);
    this.channel.messaging.progress.ordering?.digest(copy);
    return copy;
  }

  private copy(value: unknown, into: NumericArray | undefined): unknown {
    if (typeof value === 'number' && into === undefined) return value;
    const kind = arrayKindOf(value);
    if (kind === NOT_AN_ARRAY && into === undefined)
      return this.channel.messaging.receiver.clone(value);
    const array = value as NumericArray;
    const length = kind === NOT_AN_ARRAY ? 0 : liveLengthOf(array, 'the array of a collective');
    const copy = into ? fit(into, kind, length, '`into`') : newArray(kind, length);
    if (copy === array) return copy;
    if (length === 1 && kind === FLOAT64) copy[0] = array[0];
    else copyArray(copy, array);
    return copy;
  }

  private captureEach(values: unknown, what: string): unknown[] {
    const size = this.channel.members.length;
    if (Array.isArray(values) && values.length === size)
      return Array.from(values, (value) => this.capture(value, undefined));
    const found = Array.isArray(values) ? values.length : values;
    throw invalid(
      `the argument of ${what}`,
      `an array of ${size} values, one for each member`,
      found,
    );
  }
}

function reducer(
  { combine, inPlace, operator }: Reduction,
  alpha: number | undefined,
): Phases<unknown>['across'] {
  return (link, value, root) => {
    if (!inPlace) return reduce(link, value, combine, root, alpha ?? BINOMIAL);
    const array = value as NumericArray;
    const chosen = alpha ?? (prefersChain(array.byteLength, link.size) ? CHAIN : BINOMIAL);
    return reduceArray(link, array, elementwise(operator, arrayKindOf(array)), root, chosen);
  };
}

function intoIn(options: Options): NumericArray | undefined {
  const into = options?.into;
  if (into === undefined || arrayKindOf(into) !== NOT_AN_ARRAY) return into;
  throw invalid('into', 'a typed array', into);
}

function tryFit(
  into: NumericArray | undefined,
  kind: number,
  length: number,
): NumericArray | undefined {
  try {
    return into && fit(into, kind, length, '`into`');
  } catch {
    return undefined;
  }
}

function* keptIf<T>(keep: boolean, algorithm: Algorithm<T>): Algorithm<T | undefined> {
  const result = yield* algorithm;
  return keep ? result : undefined;
}

/** Puts the result in `into`, unless it is there. If it does not fit, that concerns this rank alone. */
function deliver(collective: Operation<unknown>, into: NumericArray | undefined): Pending<unknown> {
  if (into === undefined) return collective;
  const operation = new Operation<unknown>(collective.driver);
  if (collectiveHooks !== undefined) operation.describe = () => collective.describe();
  collective.whenFinished(() => {
    try {
      const result = collective.result() as NumericArray;
      const target = fit(into, arrayKindOf(result), result?.length, '`into`');
      if (result.buffer !== target.buffer) copyArray(target, result);
      operation.succeed(target);
    } catch (error) {
      operation.fail(error);
    }
  });
  return operation;
}
