// A small collective, written down as the sends and receives of one rank.
//
// An algorithm is run once on placeholders, and each call then follows the steps that it took. The
// addon can follow them too, so the algorithms exist only in TypeScript.
import { type Address, addressOf, Kind } from '../wire/frame.js';
import type { Algorithm, Link } from './algorithms/link.js';
import type { Combine } from './operators.js';
import type { Signature } from './signature.js';

/** The values must match Action in native/binding/direct_collectives.cc. */
export const PlanAction = {
  /** Sends the value so far. */
  Send: 0,
  Greet: 1,
  AwaitGreeting: 2,
  /** The peer's value becomes the value so far, or is combined with it from the left or the right. */
  Replace: 3,
  CombineLeft: 4,
  CombineRight: 5,
} as const;

export interface PlanStep {
  action: number;
  /** The peer's rank in the group. */
  readonly peer: number;
  readonly address: Address;
  readonly kind: Kind;
}

/** An algorithm that only sends the value so far, and replaces or combines it. */
export type Plannable = (
  link: Link,
  value: unknown,
  combine: Combine<unknown>,
) => Algorithm<unknown>;

/** The two ranks next to this one, round the ring. */
export function neighboursOf({ rank, size }: Pick<Link, 'rank' | 'size'>): number[] {
  return [(rank + 1) % size, (rank + size - 1) % size].slice(0, size - 1);
}

/**
 * Runs an algorithm on placeholders, and returns its steps. With `greets`, empty greetings are
 * exchanged with each neighbour where no value is, so that a rank that only sends still learns of a
 * disagreement.
 */
export function stepsOf(
  rank: number,
  members: readonly number[],
  algorithm: Plannable,
  greets: boolean,
): PlanStep[] {
  const stepTo = (peer: number, action: number): PlanStep => {
    const isGreeting = action === PlanAction.Greet || action === PlanAction.AwaitGreeting;
    const kind = isGreeting ? Kind.Greeting : Kind.Step;
    return { action, peer, address: addressOf(members[peer], 0), kind };
  };
  const steps: PlanStep[] = [];
  const send = (to: number): void => void steps.push(stepTo(to, PlanAction.Send));
  const link: Link = {
    rank,
    size: members.length,
    send,
    lend: send,
    receiveInto() {},
    tryReceiveInto() {},
    untilSent() {},
  };
  const run = algorithm(link, undefined, (left) => {
    const received = steps.at(-1)!;
    received.action = left === received ? PlanAction.CombineLeft : PlanAction.CombineRight;
  });
  // Each receive yields its own step as a placeholder value, so `combine` can tell on which side
  // the received value is.
  for (let next = run.next(); !next.done; next = run.next(steps.at(-1)))
    if (typeof next.value === 'number') steps.push(stepTo(next.value, PlanAction.Replace));
  if (!greets) return steps;

  const lacking = (sends: boolean): number[] =>
    neighboursOf(link).filter(
      (peer) =>
        !steps.some((step) => step.peer === peer && (step.action === PlanAction.Send) === sends),
    );
  const firstReceive = steps.findIndex(({ action }) => action !== PlanAction.Send);
  const greetings = lacking(true).map((peer) => stepTo(peer, PlanAction.Greet));
  return [
    ...steps.toSpliced(firstReceive < 0 ? steps.length : firstReceive, 0, ...greetings),
    ...lacking(false).map((peer) => stepTo(peer, PlanAction.AwaitGreeting)),
  ];
}

export interface PlanOptions {
  readonly combine?: Combine<unknown>;
  /** The index of the named operator that `combine` is, if the addon can apply it. */
  readonly operator?: number;
  /** Whether `combine` is the application's, which only the general path may call. */
  readonly callsApplication?: boolean;
  /** Whether values never change once they are sent, so that large ones need no copy. */
  readonly lends?: boolean;
  /** False on a rank whose result is undefined. */
  readonly keepsResult?: boolean;
  /** Whether the result is a list, with a value for each member. */
  readonly gathers?: boolean;
}

export class Plan {
  /** The steps as the addon reads them. The array is empty if the addon cannot run this plan. */
  readonly code: Int32Array;
  readonly combine: Combine<unknown> | undefined;
  readonly lends: boolean;
  readonly keepsResult: boolean;
  readonly gathers: boolean;
  /**
   * Whether the plan may run within the call. In a group of one it may not, so that handlers get a
   * turn.
   */
  readonly mayGoDirect: boolean;
  /** Whether the addon can apply `combine`. */
  readonly isArithmetic: boolean;
  /** Whether this rank's value is sent within the call, and is not needed after that. */
  readonly onlySends: boolean;

  constructor(
    readonly signature: Signature,
    readonly steps: readonly PlanStep[],
    { combine, operator = -1, callsApplication, lends, keepsResult = true, gathers }: PlanOptions,
  ) {
    this.combine = combine;
    this.lends = lends === true;
    this.keepsResult = keepsResult;
    this.gathers = gathers === true;
    this.mayGoDirect = steps.length > 0 && !callsApplication;
    this.isArithmetic = operator >= 0;
    this.onlySends = !keepsResult && steps.every(({ action }) => action < PlanAction.Replace);
    const words = steps.flatMap(({ action, kind, address }) => [action, kind, address]);
    const suitsAddon = this.mayGoDirect && (!gathers || this.onlySends);
    this.code = new Int32Array(
      suitsAddon ? [signature.check, operator, Number(keepsResult), ...words] : [],
    );
  }

  /** Returns the value so far, after a step that has received `theirs`. */
  take(action: number, value: unknown, theirs: unknown): unknown {
    if (action === PlanAction.Replace) return theirs;
    if (action === PlanAction.CombineLeft) return this.combine!(theirs, value);
    return action === PlanAction.CombineRight ? this.combine!(value, theirs) : value;
  }
}
