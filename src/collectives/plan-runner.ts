// Follows the plans of one group, in up to three stages. Each goes on where the last has stopped:
// the addon, for numbers and small arrays; then TypeScript, for as long as every step is here in
// time; and then a Collective, which can wait.
import { type Direct, DirectStatus, NO_DIRECT, Register } from '../core/direct.js';
import { finished } from '../core/finished.js';
import type { ProgressEngine } from '../core/progress.js';
import type { Pending } from '../core/request.js';
import { MAX_EAGER_COST, type Offer } from '../p2p/sender.js';
import type { NumericArray } from '../wire/arrays.js';
import type { Algorithm, Link } from './algorithms/link.js';
import { type Channel, REMEMBERED } from './channel.js';
import type { Collective } from './collective.js';
import { deliver, type IntoTarget, place, MemberTargets } from './into.js';
import { PlanAction, type Plan, type PlanStep } from './plan.js';
import { itemsOf, LargeArray } from './values.js';

/** Moves the array that a broadcast has given notice of. */
export type LargeBroadcast = (
  link: Link,
  notice: LargeArray,
  plan: Plan,
  into: NumericArray | undefined,
) => Algorithm<unknown>;

const NOT_HERE = Symbol('not here');

function resultOf({ keepsResult, gathers }: Plan, value: unknown): unknown {
  if (!keepsResult) return undefined;
  return gathers ? itemsOf(value) : value;
}

export class PlanRunner {
  protected readonly progress: ProgressEngine;
  private readonly direct: Direct;

  constructor(
    protected readonly channel: Channel,
    private readonly broadcastLarge: LargeBroadcast,
  ) {
    this.progress = channel.messaging.progress;
    this.direct = this.progress.direct;
  }

  /** `value` is the collective's own, which it may change and lend. */
  run(plan: Plan, value: unknown, into?: IntoTarget): Pending<unknown> {
    const { channel, direct } = this;
    value = direct.runPlan(plan.code, channel.directKey, channel.started, value, into);
    if (direct.registers[Register.Status] !== DirectStatus.Returned)
      return this.goOn(plan, value, into);
    channel.history[channel.started++ % REMEMBERED] = plan.signature;
    return finished(this.progress, value);
  }

  private goOn(plan: Plan, value: unknown, into: IntoTarget): Pending<unknown> {
    const { channel, progress, direct } = this;
    const status = direct.registers[Register.Status];
    const done = direct.registers[Register.Step];
    if (status === DirectStatus.SliceOver) progress.endSlice();
    const hasWaited =
      status === DirectStatus.Declined &&
      plan.steps[done]?.action > PlanAction.Greet &&
      plan.code.length > 0;
    const mayGoOn =
      direct !== NO_DIRECT && plan.mayGoDirect && status !== DirectStatus.SliceOver && !hasWaited;
    if (!mayGoOn || !channel.isSound || !progress.openDirect())
      return this.wait(plan, done, value, into);
    if (status === DirectStatus.Closed && channel.openDirect()) return this.run(plan, value, into);
    return this.stepAtOnce(plan, done, value, into);
  }

  private stepAtOnce(
    plan: Plan,
    index: number,
    value: unknown,
    into: IntoTarget,
  ): Pending<unknown> {
    const { channel } = this;
    const { steps, signature } = plan;
    const { sender, activity } = channel.messaging;
    try {
      for (; index < steps.length; index++) {
        const step = steps[index];
        if (step.action <= PlanAction.Greet) {
          const own = step.action === PlanAction.Send ? value : undefined;
          const sent = sender.send(
            step.address,
            step.kind,
            channel.key,
            channel.started,
            own,
            plan.lends,
            MAX_EAGER_COST,
            signature,
          );
          activity.steps++;
          if (typeof sent !== 'number' && sent.borrowed)
            return this.wait(plan, index + 1, value, into, sent);
        } else {
          const theirs = this.receive(step, signature.check);
          if (theirs === NOT_HERE) break;
          value = plan.take(step.action, value, theirs);
        }
      }
      if (index === steps.length && !(value instanceof LargeArray) && !channel.hasEarlyArrivals) {
        const result = place(resultOf(plan, value), into);
        channel.history[channel.started++ % REMEMBERED] = signature;
        return finished(this.progress, result);
      }
    } catch {
      // The general path meets the same error, and tells the other members if it concerns them.
    }
    return this.wait(plan, index, value, into);
  }

  /** Control frames that come before the step, such as other members' steps, are taken in. */
  private receive({ address, kind }: PlanStep, check: number): unknown {
    const { channel, direct, progress } = this;
    const { receiver } = channel.messaging;
    for (;;) {
      if (channel.hasEarlyArrivals) {
        const frame = channel.takeEarlyStep(address, kind, check);
        if (frame === null) return NOT_HERE;
        if (frame !== undefined) return receiver.readOrFault(frame);
      }
      const value = direct.receiveStep(address, kind, check, channel.key, channel.started);
      const status = direct.registers[Register.Status];
      if (status === DirectStatus.Returned) return value;
      if (status === DirectStatus.InFrame) return receiver.readOrFault(direct.frame());
      const mayTryAgain =
        status === DirectStatus.OtherFrame &&
        progress.takeControlFrame() &&
        channel.isSound &&
        progress.openDirect();
      if (!mayTryAgain) return NOT_HERE;
    }
  }

  private wait(
    plan: Plan,
    index: number,
    value: unknown,
    into: IntoTarget,
    lent?: Offer,
  ): Pending<unknown> {
    const collective = this.channel.start(plan.signature, (link) => {
      if (lent) link.keepLent(lent);
      return this.follow(link, plan, index, value, into);
    });
    return deliver(collective, into);
  }

  private *follow(
    link: Collective<unknown>,
    plan: Plan,
    index: number,
    value: unknown,
    into: IntoTarget,
  ): Algorithm<unknown> {
    for (const { action, peer } of plan.steps.slice(index)) {
      if (action === PlanAction.Send) link[plan.lends ? 'lend' : 'send'](peer, value);
      else if (action === PlanAction.Greet) link.greet(peer);
      else if (action === PlanAction.AwaitGreeting) yield link.size + peer;
      else {
        // An array that comes by itself is the peer's own.
        if (into instanceof MemberTargets) link.prefer(into.targets[peer]);
        value = plan.take(action, value, yield peer);
      }
    }
    if (value instanceof LargeArray)
      return yield* this.broadcastLarge(link, value, plan, into as NumericArray | undefined);
    return resultOf(plan, value);
  }
}

type PlanRunnerFactory = (...parts: ConstructorParameters<typeof PlanRunner>) => PlanRunner;

export let createPlanRunner: PlanRunnerFactory = (...parts) => new PlanRunner(...parts);

/** For a thread that is recorded or replayed, whose runners log what they do. */
export function setPlanRunnerFactory(factory: PlanRunnerFactory): void {
  createPlanRunner = factory;
}
