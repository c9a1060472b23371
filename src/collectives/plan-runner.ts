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

/** Moves the large array that a broadcast has announced. */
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

  /** Runs a plan. `value` must already be captured, since the collective may change and lend it. */
  run(plan: Plan, value: unknown, into?: IntoTarget): Pending<unknown> {
    const { channel, direct } = this;
    value = direct.runPlan(plan.code, channel.directKey, channel.started, value, into);
    if (direct.registers[Register.Status] !== DirectStatus.Returned)
      return this.resume(plan, value, into);
    channel.history[channel.started++ % REMEMBERED] = plan.signature;
    return finished(this.progress, value);
  }

  private resume(plan: Plan, value: unknown, into: IntoTarget): Pending<unknown> {
    const { channel, progress, direct } = this;
    const status = direct.registers[Register.Status];
    const done = direct.registers[Register.Step];
    if (status === DirectStatus.SliceOver) progress.endSlice();
    const hasWaited =
      status === DirectStatus.Declined &&
      plan.steps[done]?.action > PlanAction.Greet &&
      plan.code.length > 0;
    const mayResume =
      direct !== NO_DIRECT && plan.mayGoDirect && status !== DirectStatus.SliceOver && !hasWaited;
    if (!mayResume || !channel.isSound || !progress.openDirect())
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

  /**
   * Receives a step's value within the call, or returns NOT_HERE. Control frames ahead of it in the
   * inbox, such as other members' steps, are handled on the way.
   */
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
        // In a gather, a bare array is the peer's own value, so it can go straight to that peer's
        // target.
        if (into instanceof MemberTargets) link.tryReceiveInto(into.targets[peer]);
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

/** Lets a recorded or replayed thread substitute runners that log or replay what they do. */
export function setPlanRunnerFactory(factory: PlanRunnerFactory): void {
  createPlanRunner = factory;
}
