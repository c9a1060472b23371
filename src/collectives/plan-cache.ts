// The plans of one group. Working one out takes longer than following it, so each is kept.
import { arrayKindOf, NOT_AN_ARRAY, type NumericArray } from '../wire/arrays.js';
import type { Grouping, Hierarchy } from './algorithms/hosts.js';
import type { Link } from './algorithms/link.js';
import { broadcast, reduce, treeBarrier } from './algorithms/rooted.js';
import { allreduce, barrier, scan } from './algorithms/symmetric.js';
import { BINOMIAL } from './algorithms/tree.js';
import type { Channel } from './channel.js';
import { collectiveHooks } from './hooks.js';
import { type Combine, combinerFor, FIRST_BITWISE, operatorIndex } from './operators.js';
import { Plan, type Plannable, type PlanOptions, type PlanStep, stepsOf } from './plan.js';
import { A_FUNCTION, Signature } from './signature.js';
import { concatenate } from './values.js';

export type ReductionName = 'reduce' | 'allreduce' | 'scan';

/** Bounds the cache, for a program that keeps naming new trees. */
const MAX_PLANS = 512;
const MAX_RECENT = 8;

/** The arguments of a recent reduction, which find its plan again without building a string key. */
interface Recent {
  readonly name: ReductionName;
  readonly op: unknown;
  readonly kind: number;
  readonly length: number;
  readonly root: number;
  readonly alpha: number | undefined;
  readonly plan: Plan;
}

export function reductionSignature(
  name: ReductionName,
  operator: number,
  value: unknown,
  root: number,
  alpha: number | undefined,
): Signature {
  const signature = new Signature(name);
  return (name === 'reduce' ? signature.rooted(root, alpha) : signature).reducing(operator, value);
}

export class PlanCache {
  /** The plans of broadcasts and gathers on the default tree, by root. */
  private readonly broadcasts: Plan[] = [];
  private readonly gathers: Plan[] = [];
  private readonly recent: Recent[] = [];
  private readonly steps = new Map<string, PlanStep[]>();
  private defaultBarrier: Plan | undefined = undefined;
  private allgatherPlan: Plan | undefined = undefined;

  constructor(
    private readonly channel: Pick<Channel, 'rank' | 'members'>,
    private readonly hierarchy: Hierarchy,
  ) {}

  /** A barrier with the default algorithm. */
  readonly defaultBarrierAlgorithm: Plannable = (link) =>
    this.hierarchy.run<void>(link, 'any', 0, undefined, {
      up: (inner) => reduce<void>(inner, undefined, () => {}, 0, BINOMIAL),
      across: barrier,
      down: (inner) => broadcast(inner, undefined, 0, BINOMIAL),
    });

  barrier(alpha: number | undefined): Plan {
    if (alpha === undefined)
      return (this.defaultBarrier ??= this.make(
        new Signature('barrier'),
        'barrier',
        this.defaultBarrierAlgorithm,
        {},
      ));
    const algorithm: Plannable = (link) => treeBarrier(link, alpha);
    return this.make(new Signature('barrier').onTree(alpha), `barrier ${alpha}`, algorithm, {});
  }

  broadcast(root: number, alpha: number | undefined): Plan {
    const known = alpha === undefined ? this.broadcasts[root] : undefined;
    if (known !== undefined) return known;
    const spread = (link: Link, value: unknown, leader: number) =>
      broadcast(link, value, leader, alpha ?? BINOMIAL);
    const plan = this.make(
      new Signature('broadcast').rooted(root, alpha),
      `broadcast ${root} ${alpha}`,
      (link, value) =>
        this.hierarchy.run(link, alpha === undefined ? 'any' : 'none', root, value, {
          across: spread,
          down: spread,
        }),
      { lends: true },
    );
    return alpha === undefined ? (this.broadcasts[root] = plan) : plan;
  }

  gather(root: number, alpha: number | undefined): Plan {
    const known = alpha === undefined ? this.gathers[root] : undefined;
    if (known !== undefined) return known;
    const plan = this.make(
      new Signature('gather').rooted(root, alpha),
      `gather ${root} ${alpha}`,
      (link, value, combine) => reduce(link, value, combine, root, alpha ?? BINOMIAL),
      { combine: concatenate, lends: true, gathers: true, keepsResult: this.channel.rank === root },
    );
    return alpha === undefined ? (this.gathers[root] = plan) : plan;
  }

  allgather(): Plan {
    return (this.allgatherPlan ??= this.make(new Signature('allgather'), 'allgather', allreduce, {
      combine: concatenate,
      lends: true,
      gathers: true,
    }));
  }

  /**
   * Returns the plan of a reduction, or throws if the operator does not suit the value. Only
   * 'reduce' uses `root` and `alpha`.
   */
  reduction(
    name: ReductionName,
    value: unknown,
    op: unknown,
    root: number,
    alpha: number | undefined,
  ): Plan {
    const kind = arrayKindOf(value);
    const length = kind === NOT_AN_ARRAY ? 1 : (value as NumericArray).length;
    const isPlain = kind !== NOT_AN_ARRAY || typeof value === 'number';
    for (let i = 0; isPlain && i < this.recent.length; i++) {
      const each = this.recent[i];
      const isAlike = each.name === name && each.op === op && each.kind === kind;
      if (isAlike && each.length === length && each.root === root && each.alpha === alpha)
        return each.plan;
    }

    const operator = typeof op === 'function' ? A_FUNCTION : operatorIndex(op);
    const isFunction = operator === A_FUNCTION;
    // The addon cannot apply a bitwise operator to plain numbers: each must be checked, and has
    // more bits than the addon handles.
    const isNative = isPlain && !isFunction && (kind !== NOT_AN_ARRAY || operator < FIRST_BITWISE);
    const hosts = alpha !== undefined ? 'none' : isFunction ? 'ordered' : 'any';
    const plan = this.make(
      reductionSignature(name, operator, value, root, alpha),
      `${name} ${root} ${alpha} ${hosts}`,
      name === 'scan' ? scan : this.reducer(name, hosts, root, alpha ?? BINOMIAL),
      {
        combine: isFunction
          ? (collectiveHooks?.unlogged(op as Combine<unknown>) ?? (op as Combine<unknown>))
          : combinerFor(operator, value),
        operator: isNative ? operator : undefined,
        callsApplication: isFunction,
        keepsResult: name !== 'reduce' || this.channel.rank === root,
      },
    );
    if (isNative && this.recent.unshift({ name, op, kind, length, root, alpha, plan }) > MAX_RECENT)
      this.recent.pop();
    return plan;
  }

  private reducer(name: ReductionName, hosts: Grouping, root: number, alpha: number): Plannable {
    return (link, value, combine) => {
      const up = (inner: Link, own: unknown, leader: number) =>
        reduce(inner, own, combine, leader, alpha);
      if (name === 'reduce')
        return this.hierarchy.run(link, hosts, root, value, { up, across: up });
      return this.hierarchy.run(link, hosts, 0, value, {
        up,
        across: (outer, own) => allreduce(outer, own, combine),
        down: (inner, own, leader) => broadcast(inner, own, leader, BINOMIAL),
      });
    };
  }

  /** `key` names the steps, which several plans may share. */
  private make(
    signature: Signature,
    key: string,
    algorithm: Plannable,
    options: PlanOptions,
  ): Plan {
    const { rank, members } = this.channel;
    let steps = this.steps.get(key);
    if (!steps) {
      if (this.steps.size >= MAX_PLANS) this.steps.clear();
      this.steps.set(key, (steps = stepsOf(rank, members, algorithm, !signature.waitsForAll)));
    }
    return new Plan(signature, steps, options);
  }
}
