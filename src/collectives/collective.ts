import type { WaitReason } from '../core/wait-reason.js';
import { Operation } from '../core/request.js';
import { Handler } from '../core/progress.js';
import type { Messaging } from '../p2p/messaging.js';
import type { Sent } from '../p2p/sender.js';
import { arrayKindOf, fit, type NumericArray, tryFit } from '../wire/arrays.js';
import { addressOf, type Frame, Kind } from '../wire/frame.js';
import { arrayLengthIn, Form, readElements } from '../wire/payload.js';
import { type Algorithm, among, type Link, type Pause } from './algorithms/link.js';
import { barrier } from './algorithms/symmetric.js';
import { collectiveHooks } from './hooks.js';
import { neighboursOf } from './plan.js';
import type { Signature } from './signature.js';

const NOBODY = -1;
const BEING_FETCHED = Symbol('being fetched');

/**
 * A received frame of a collective. For a greeting, `from` is the sender's rank plus the group's
 * size.
 */
export interface StepFrame {
  readonly from: number;
  readonly frame: Frame;
}

/** What a collective needs of its channel. */
export interface ChannelContext {
  readonly messaging: Messaging;
  readonly title: string;
  readonly key: number;
  readonly rank: number;
  readonly members: readonly number[];
  /** In a run that is recorded or replayed, whether any member is remote. */
  readonly hasRemote: boolean;
  ended(collective: Collective<unknown>): void;
  threw(collective: Collective<unknown>, error: unknown): void;
}

/**
 * One call of a collective on one rank. It drives the algorithm, and serves as the algorithm's
 * link.
 */
export class Collective<T> extends Operation<T> implements Link {
  /** How many ticks of the channel's probe timer this collective has been unfinished for. */
  age = 0;
  blockedBy: (() => string | undefined) | undefined = undefined;
  readonly rank: number;
  readonly size: number;
  private algorithm: Algorithm<T> | undefined = undefined;
  /** The steps that came before they were wanted, in order. */
  private steps: StepFrame[] | undefined = undefined;
  private waitingFor = NOBODY;
  private target: NumericArray | undefined = undefined;
  private preferred: NumericArray | undefined = undefined;
  private lent = 0;
  private onSent: (() => void) | undefined = undefined;

  constructor(
    private readonly context: ChannelContext,
    readonly number: number,
    readonly signature: Signature,
  ) {
    super(context.messaging.progress);
    this.rank = context.rank;
    this.size = context.members.length;
    collectiveHooks?.begin(this as Operation<unknown>, signature);
  }

  begin(algorithm: Algorithm<T>, early: StepFrame[] | undefined): void {
    const isFromRecording = this.lacksMembers && !this.signature.hasTurns;
    this.algorithm = isFromRecording ? (this.barrierAmongPresent() as Algorithm<T>) : algorithm;
    this.steps = early;
    this.advance(undefined);
  }

  /**
   * Whether this is a replay in which some members do not run. The outcome then comes from the
   * recording.
   */
  get lacksMembers(): boolean {
    return collectiveHooks?.lacksMembers(this.context.hasRemote) ?? false;
  }

  /**
   * Replaces the algorithm in a replay that lacks members. The members that run still synchronize,
   * since the program may count on the others having made the call.
   */
  *barrierAmongPresent(): Algorithm<void> {
    const present = this.context.members.flatMap((member, rank) =>
      collectiveHooks!.isAway(member) ? [] : [rank],
    );
    if (this.signature.waitsForAll) yield* among(this, present, barrier);
  }

  /** Finishes the collective in a later turn. */
  conclude(thrown: boolean, outcome: unknown): void {
    this.context.messaging.progress.schedule(this as Operation<unknown>, () => {
      if (collectiveHooks !== undefined)
        [thrown, outcome] = collectiveHooks.conclude([thrown, outcome], this.context.hasRemote);
      if (thrown) this.fail(outcome);
      else this.succeed(outcome as T);
    });
  }

  /**
   * A Pause that resumes the algorithm in a turn, where it may do things that the application can
   * see.
   */
  get inTurn(): Pause {
    return (resume) => this.context.messaging.progress.schedule(this as Operation<unknown>, resume);
  }

  override describe(): string {
    return `collective ${this.number + 1} of ${this.context.title}, ${this.signature.text}`;
  }

  override waitReason(): WaitReason {
    return {
      text: this.describe(),
      collective: { group: this.context.title, number: this.number },
    };
  }

  /** Stops the collective, which then does nothing more. */
  halt(): void {
    this.algorithm = undefined;
  }

  arrive(from: number, frame: Frame): void {
    if (from !== this.waitingFor)
      return void (this.steps ??= []).push({ from, frame: frame.keep() });
    this.waitingFor = NOBODY;
    const value = this.take(frame);
    if (value !== BEING_FETCHED) this.advance(value);
  }

  send(to: number, value: unknown): void {
    this.transmit(Kind.Step, to, value, false);
  }

  lend(to: number, value: unknown): void {
    this.keepLent(this.transmit(Kind.Step, to, value, true));
  }

  /** The collective does not end before the memory of a borrowed send has been read. */
  keepLent(offer: Sent): void {
    if (typeof offer === 'number' || offer.borrowed === undefined) return;
    this.lent++;
    offer.onTaken = () => {
      const { onSent } = this;
      if (--this.lent > 0 || !onSent) return;
      this.onSent = undefined;
      onSent();
    };
  }

  greet(to: number): void {
    this.transmit(Kind.Greeting, to, undefined, false);
  }

  receiveInto(into: NumericArray): void {
    this.target = into;
  }

  tryReceiveInto(into: NumericArray | undefined): void {
    this.preferred = into;
  }

  get untilSent(): Pause {
    return (resume) => (this.lent === 0 ? resume() : void (this.onSent = resume));
  }

  override selfDependency(): string | undefined {
    return this.blockedBy?.();
  }

  private transmit(kind: Kind, to: number, value: unknown, borrow: boolean): Sent {
    const { messaging, members, key } = this.context;
    const sent = messaging.sender.send(
      addressOf(members[to], 0),
      kind,
      key,
      this.number,
      value,
      borrow,
      Infinity,
      this.signature,
    );
    messaging.activity.steps++;
    return sent;
  }

  private advance(input: unknown): void {
    while (this.algorithm !== undefined) {
      const next = this.next(input);
      if (next === undefined) return;
      if (next.done) return this.finish(next.value);
      const wanted = next.value;
      if (typeof wanted !== 'number') return wanted(() => this.advance(undefined));
      const index =
        this.steps === undefined ? -1 : this.steps.findIndex(({ from }) => from === wanted);
      if (index < 0) return void (this.waitingFor = wanted);
      const { frame } = this.steps!.splice(index, 1)[0];
      if ((input = this.take(frame)) === BEING_FETCHED) return;
    }
  }

  private next(input: unknown): IteratorResult<number | Pause, T> | undefined {
    const { progress } = this.context.messaging;
    const outer = progress.handler;
    // The application's reducer may run in here, under the same restrictions as a message handler.
    progress.handler = Handler.HoldingFrame;
    try {
      return this.algorithm!.next(input);
    } catch (error) {
      this.context.threw(this as Collective<unknown>, error);
      return undefined;
    } finally {
      progress.handler = outer;
    }
  }

  private takeTarget(frame: Frame): NumericArray | undefined {
    const { target, preferred } = this;
    this.target = this.preferred = undefined;
    // The value may be sent on, so a Buffer must not become a Uint8Array.
    if (preferred && arrayKindOf(preferred) !== frame.arrayKind) return undefined;
    if (preferred) return tryFit(preferred, frame.arrayKind, arrayLengthIn(frame));
    return (
      target && fit(target, frame.arrayKind, arrayLengthIn(frame), 'the array of a collective')
    );
  }

  /**
   * Returns the value of a step. If it must first be fetched, returns BEING_FETCHED and resumes the
   * algorithm when it has arrived.
   */
  private take(frame: Frame): unknown {
    const { receiver } = this.context.messaging;
    const target = this.takeTarget(frame);
    if (frame.form !== Form.Rendezvous) {
      if (target === undefined) return receiver.read(frame, 'own');
      readElements(frame, frame.arrayKind, target, arrayLengthIn(frame));
      return target;
    }
    const array = receiver.fetchAtOnce(frame, target);
    if (array !== undefined) return array;
    if (target) receiver.fetchInto(frame, target, (fetched) => this.advance(fetched()));
    else receiver.fetch(frame, 'own', (fetched) => this.advance(fetched()));
    return BEING_FETCHED;
  }

  private finish(result: T): void {
    if (this.lent > 0) return void (this.onSent = () => this.algorithm && this.finish(result));
    this.context.ended(this as Collective<unknown>);
    this.conclude(false, result);
  }
}

/**
 * Wraps an algorithm in which some ranks only send, and so would never learn of a disagreement.
 * Each rank also exchanges a greeting, an empty frame with the signature's hash, with its two
 * neighbours.
 */
export function* withGreetings<T>(
  link: Collective<unknown>,
  algorithm: Algorithm<T>,
): Algorithm<T> {
  const neighbours = neighboursOf(link);
  for (const neighbour of neighbours) link.greet(neighbour);
  const result = yield* algorithm;
  for (const neighbour of neighbours) yield link.size + neighbour;
  return result;
}
