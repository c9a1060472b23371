// postAll, callAll and reduceAll. Each member passes the message on to its children in the tree,
// by an ordinary post or call of a service of ours, and then posts or calls itself.
import { WhenAll } from '../core/when-all.js';
import { armTimeout, failIfAborted, hasWaitLimit, type WaitOptions } from '../core/timeout.js';
import { Operation, type Pending } from '../core/request.js';
import { Origin } from '../p2p/caller.js';
import type { Messaging } from '../p2p/messaging.js';
import type { SendOptions } from '../p2p/sender.js';
import { declare, toService } from '../p2p/service.js';
import { alphaOf, BINOMIAL, type Branch, childrenOf, type TreeOptions } from './algorithms/tree.js';
import { fold, operatorIndex } from './operators.js';

interface TreeCall extends Branch {
  readonly service: unknown;
  readonly arg: unknown;
  /** The world rank that made the original call. */
  readonly origin: number;
  readonly alpha: number;
  /** The world ranks of this branch, unless the group is the world. */
  readonly members: readonly number[] | undefined;
  readonly operator: number | undefined;
}

/** The results of a subtree: one for each rank, or with an operator the single reduced value. */
type Results = unknown[];

/**
 * The instance that the services below use. One is enough, since a thread is in one job at a time.
 */
let current: OneSided;

const POST = declare(
  'inuktitut.postAll',
  (treeCall: TreeCall) => void current.post(treeCall, undefined),
);
const CALL = declare('inuktitut.callAll', (treeCall: TreeCall) => current.call(treeCall));

export class OneSided {
  private constructor(private readonly messaging: Messaging) {}

  static open(messaging: Messaging): OneSided {
    return (current = new OneSided(messaging));
  }

  postAll(
    members: readonly number[] | undefined,
    service: unknown,
    arg: unknown,
    options?: SendOptions & TreeOptions,
  ): Pending<void> {
    const treeCall = this.begin(members, service, arg, undefined, options);
    return this.post(treeCall, options && { borrow: options.borrow });
  }

  /** Calls the service on every member. With an operator, the results are reduced to one value. */
  callAll(
    members: readonly number[] | undefined,
    service: unknown,
    arg: unknown,
    op: unknown,
    options?: TreeOptions & WaitOptions,
  ): Pending<unknown> {
    const { progress } = this.messaging;
    const operator = op === undefined ? undefined : operatorIndex(op);
    const treeCall = this.begin(members, service, arg, operator, options);
    const what = `the call of "${toService(service).name}" on every member`;
    const isLimited = hasWaitLimit(options);
    const refused = new Operation(progress);
    if (isLimited && failIfAborted(refused, options, what)) return refused;
    const all = new WhenAll(progress, [this.call(treeCall)], ([results]) =>
      op === undefined ? results : (results as Results)[0],
    );
    if (isLimited) armTimeout(progress, all, options, what);
    return all;
  }

  post(treeCall: TreeCall, options: SendOptions | undefined): Pending<void> {
    const { caller, progress, rank } = this.messaging;
    // The post to this rank comes first, so that the error for an unsendable argument names the
    // caller's argument, and not a field of the TreeCall.
    const own = caller.post(
      rank,
      treeCall.service,
      treeCall.arg,
      options,
      new Origin(treeCall.origin),
    );
    const posts = [
      own,
      ...this.delegate(treeCall).map(([to, part]) => caller.post(to, POST, part, options)),
    ];
    return posts.every((post) => post === progress.done)
      ? progress.done
      : new WhenAll(progress, posts, () => {});
  }

  call(treeCall: TreeCall): Operation<Results> {
    const { caller, progress, rank } = this.messaging;
    const own = caller.call(
      rank,
      treeCall.service,
      treeCall.arg,
      undefined,
      new Origin(treeCall.origin),
    );
    const parts = this.delegate(treeCall);
    const calls = parts.map(([to, part]) => caller.call(to, CALL, part));
    return new WhenAll(progress, [own, ...calls], ([result, ...others]) => {
      const runs = others.map((results, index) => ({
        low: parts[index][1].low,
        results: results as Results,
      }));
      runs.push({ low: treeCall.holder, results: [result] });
      const all = runs.toSorted((a, b) => a.low - b.low).flatMap(({ results }) => results);
      return treeCall.operator === undefined
        ? all
        : [fold(all, treeCall.operator, 'the results of reduceAll')];
    });
  }

  private begin(
    members: readonly number[] | undefined,
    service: unknown,
    arg: unknown,
    operator: number | undefined,
    options: TreeOptions | undefined,
  ): TreeCall {
    const { rank, size } = this.messaging;
    // The tree is never chosen by message size, which would let a small message overtake a large
    // one.
    const alpha = alphaOf(options?.tree) ?? BINOMIAL;
    const branch = {
      holder: members?.indexOf(rank) ?? rank,
      low: 0,
      high: members?.length ?? size,
    };
    return { ...branch, service: toService(service), arg, origin: rank, alpha, members, operator };
  }

  private delegate(treeCall: TreeCall): [to: number, treeCall: TreeCall][] {
    const { members, low } = treeCall;
    return childrenOf(treeCall, treeCall.alpha).map((child) => [
      members?.[child.holder - low] ?? child.holder,
      { ...treeCall, ...child, members: members?.slice(child.low - low, child.high - low) },
    ]);
  }
}
