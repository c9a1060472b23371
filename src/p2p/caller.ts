// The sending side of active messages, and the answers to every kind of request.
import { CallSite } from '../base/call-site.js';
import { codeOf } from '../base/errors.js';
import { OptionNames } from '../base/options.js';
import { sent } from '../core/at-once.js';
import type { WaitReason } from '../core/wait-reason.js';
import { armTimeout, failIfAborted, hasWaitLimit, type WaitOptions } from '../core/timeout.js';
import { Operation, type Pending } from '../core/request.js';
import { Handler, type ProgressEngine } from '../core/progress.js';
import {
  addressOf,
  checkFor,
  type Frame,
  POOL_MANAGER_THREAD,
  Kind,
  rankOf,
  threadOf,
} from '../wire/frame.js';
import type { Activity } from './activity.js';
import type { Backlog } from './backlog.js';
import { checkLoan } from './loans.js';
import type { PostFlow } from './post-flow.js';
import { costOfSent, MAX_EAGER_COST, type Sender, type SendOptions, type Sent } from './sender.js';
import { Declaration, missingService, toService } from './service.js';
import { type Fetched, isWhole, type Receiver } from './receiver.js';

/** The argument of a Post, or of an Unknown that answers one. Requests count from 1. */
export const NO_CALL = 0;

const POST = new OptionNames<SendOptions>('post', { borrow: 0 });
const CALL = new OptionNames<SendOptions & WaitOptions>('call', {
  borrow: 0,
  timeout: 0,
  signal: 0,
});

/**
 * Overrides the source that a handler sees. It is a private class, so a program cannot pass one by
 * accident.
 */
export class Origin {
  readonly check: number;

  constructor(rank: number) {
    this.check = checkFor(rank);
  }
}

/** An operation that a Result, Thrown or Unknown frame finishes. */
export class Request<T> extends Operation<T> {
  readonly id: number;
  weight = 0;
  /** Whether its answer has begun to arrive. */
  answered = false;

  constructor(
    private readonly caller: Caller,
    readonly rank: number,
  ) {
    const { progress } = caller.parts;
    super(progress);
    const { status } = this;
    progress.ordering?.begin(this as Operation<unknown>);
    this.id = caller.idBase + (status.ordinal || status.serial);
  }

  settle(thrown: boolean, outcome: unknown): void {
    if (thrown) this.fail(outcome);
    else this.succeed(outcome as T);
  }

  override refuse(error: unknown): void {
    this.caller.forget(this.id);
    this.settle(true, error);
  }
}

/** A request that runs a service: a call or a spawn. */
export abstract class ServiceRequest extends Request<unknown> {
  constructor(
    caller: Caller,
    rank: number,
    readonly name: string,
  ) {
    super(caller, rank);
  }

  /** Names what runs the service, for the stack of an error. */
  protected abstract get runner(): string;

  override abandon(): boolean {
    return !this.answered;
  }

  override settle(thrown: boolean, outcome: unknown): void {
    if (thrown) markRemote(outcome, `${this.runner} "${this.name}"`, this.rank);
    super.settle(thrown, outcome);
  }
}

class Call extends ServiceRequest {
  /** The memory that the argument is read from, if that was borrowed. */
  lent: readonly ArrayBufferView[] | undefined = undefined;
  /** The promise that the handler has returned, if the call is served by this same thread. */
  servedHere: PromiseLike<unknown> | undefined = undefined;

  protected get runner(): string {
    return 'service';
  }

  override selfDependency(): string | undefined {
    if (!this.servedHere || this.answered) return undefined;
    return this.servedHere instanceof Operation
      ? this.servedHere.selfDependency()
      : `the async handler of "${this.name}"`;
  }

  override describe(): string {
    return `the call of "${this.name}" on rank ${this.rank}`;
  }

  override waitReason(): WaitReason {
    return { text: this.describe(), on: addressOf(this.rank, 0) };
  }

  override settle(thrown: boolean, outcome: unknown): void {
    if (this.lent !== undefined) checkLoan(this.lent);
    super.settle(thrown, outcome);
  }
}

/** Adds to an error's stack the service and the rank that threw it. */
function markRemote(thrown: unknown, place: string, rank: number): void {
  if (!(thrown instanceof Error)) return;
  const hide = (key: string, value: unknown): unknown =>
    Object.defineProperty(thrown, key, { value, writable: true, configurable: true });
  hide('stack', `${thrown.stack ?? String(thrown)}\n    at ${place} on rank ${rank}`);
  if (!('rank' in thrown)) hide('rank', rank);
}

export interface CallerParts {
  readonly progress: ProgressEngine;
  readonly sender: Sender;
  readonly receiver: Receiver;
  readonly flow: PostFlow;
  readonly backlog: Backlog;
  readonly activity: Activity;
}

export class Caller {
  private readonly requests = new Map<number, Request<unknown>>();

  constructor(
    readonly parts: CallerParts,
    readonly idBase: number,
  ) {
    const { dispatcher } = parts.progress;
    dispatcher.on(Kind.Result, this.answer.bind(this));
    dispatcher.on(Kind.Thrown, this.answer.bind(this));
    dispatcher.on(Kind.Unknown, ({ source, key, argument }) => {
      const error = missingService(key, rankOf(source), threadOf(source) !== 0);
      if (argument === NO_CALL) throw error;
      this.forget(argument)?.fail(error);
    });
  }

  post(
    to: number,
    service: unknown,
    arg: unknown,
    options?: SendOptions,
    origin?: Origin,
  ): Pending<void> {
    const { progress, sender, backlog, flow } = this.parts;
    if (options !== undefined) POST.check(options);
    const { key, firstMessages } = service instanceof Declaration ? service : toService(service);
    let account = typeof to === 'number' ? flow.sendAccounts[to] : undefined;
    if (account === undefined || backlog.needsCheck || progress.ended !== undefined) {
      this.checkRoute(to);
      account = flow.accountTo(to);
    }
    firstMessages[to] ??= new CallSite();
    const result = sender.send(
      account.address,
      Kind.Post,
      key,
      NO_CALL,
      arg,
      options?.borrow === true,
      MAX_EAGER_COST,
      origin !== undefined && origin instanceof Origin ? origin : undefined,
    );
    if (typeof result !== 'number' || account.outstanding > account.window)
      return this.postLate(to, result);
    account.outstanding += result;
    return sent(progress);
  }

  /**
   * Accounts for a post that may finish late, because it goes by rendezvous or is short of credit.
   */
  private postLate(to: number, result: Sent): Pending<void> {
    const { progress, backlog, flow } = this.parts;
    const account = flow.accountTo(to);
    const shortfall = account.outstanding - account.window;
    account.outstanding += backlog.weigh(costOfSent(result));
    backlog.watch(to);
    const waits = shortfall > 0 && progress.handler === Handler.None;
    // A handler cannot wait for credit, so the sender of its post is paused instead. A replay
    // follows its log.
    if (shortfall > 0 && !waits && flow.serving && !progress.ordering?.isReplaying)
      flow.relay.holdBack(flow.serving, account);
    const gate = waits ? account.gateFor(shortfall) : undefined;
    if (typeof result === 'number' || result.borrowed === undefined) return sent(progress, gate);

    const taken = new Operation<void>(progress);
    const finish = (): void => progress.complete(taken, undefined);
    result.onTaken = gate ? () => gate.whenFinished(finish) : finish;
    return sent(progress, taken);
  }

  call(
    to: number,
    service: unknown,
    arg: unknown,
    options?: SendOptions & WaitOptions,
    origin?: Origin,
  ): Pending<unknown> {
    const { progress, sender, backlog } = this.parts;
    if (options !== undefined) CALL.check(options);
    const { key, name, firstMessages } =
      service instanceof Declaration ? service : toService(service);
    if (typeof to !== 'number' || to >>> 0 !== to || to >= sender.size || progress.ended)
      sender.checkDestination(to);
    const isLimited = options !== undefined && hasWaitLimit(options);
    const call = new Call(this, to, name);
    if (isLimited && failIfAborted(call, options, call.describe())) return call;
    if (backlog.needsCheck) backlog.check(to);
    firstMessages[to] ??= new CallSite();
    const result = sender.send(
      addressOf(to, 0),
      Kind.Call,
      key,
      call.id,
      arg,
      // A call with a timeout or signal never borrows, since it may finish while its argument is
      // still unread.
      !isLimited && (options as SendOptions | undefined)?.borrow === true,
      MAX_EAGER_COST,
      origin !== undefined && origin instanceof Origin ? origin : undefined,
    );
    if (typeof result !== 'number') call.lent = result.borrowed;
    this.expect(call, typeof result === 'number' ? result : result.cost);
    if (isLimited) armTimeout(progress, call, options, call.describe());
    return call;
  }

  /** Registers a request that has been sent, so that its answer finds it. */
  expect<T>(request: Request<T>, cost: number): void {
    const { backlog, activity } = this.parts;
    backlog.add(request.rank, (request.weight = Math.min(cost, backlog.maxWeight)));
    activity.calls++;
    this.requests.set(request.id, request as Request<unknown>);
  }

  private checkRoute(to: number): void {
    this.parts.sender.checkDestination(to);
    this.parts.backlog.check(to);
  }

  /**
   * Removes and returns a request. Returns undefined if it is gone, or was an earlier thread's with
   * our address.
   */
  forget(id: number): Request<unknown> | undefined {
    const request = this.requests.get(id);
    if (request === undefined) return undefined;
    this.requests.delete(id);
    this.parts.activity.calls--;
    this.parts.backlog.add(request.rank, -request.weight);
    request.answered = true;
    return request;
  }

  /** Fails every open request, when a job ends while its process goes on. */
  failAll(error: unknown): void {
    for (const id of this.requests.keys()) this.forget(id)!.fail(error);
  }

  *waitReasons(): Generator<WaitReason> {
    for (const request of this.requests.values())
      if (!request.finished) yield { ...request.waitReason(), waiter: request };
  }

  /** Notes that this thread's own async handler has taken up one of its calls. */
  markServedHere(id: number, answer: PromiseLike<unknown>): void {
    (this.requests.get(id) as Call).servedHere = answer;
  }

  private answer(frame: Frame): void {
    const thrown = frame.kind === Kind.Thrown;
    const { progress, receiver } = this.parts;
    // The pool manager answers for a task that no thread has run to its end.
    if (thrown && threadOf(frame.source) === POOL_MANAGER_THREAD) {
      const refused = this.requests.get(frame.argument);
      return receiver.receive(
        frame,
        'own',
        (fetched) => refused && progress.refuse(refused, fetched()),
      );
    }
    const request = this.forget(frame.argument);
    if (isWhole(frame)) return this.settle(request, thrown, frame);
    receiver.receive(frame, 'own', (fetched) => this.settle(request, thrown, fetched));
  }

  /** An answer that nobody waits for is read too, which frees what its sender lent for it. */
  private settle(
    request: Request<unknown> | undefined,
    thrown: boolean,
    answer: Frame | Fetched,
  ): void {
    let outcome: unknown;
    try {
      outcome = typeof answer === 'function' ? answer() : this.parts.receiver.read(answer, 'own');
    } catch (error) {
      // Errors with these codes come from the program's classes, and concern only this request.
      const code = codeOf(error);
      if (code !== 'ERR_UNKNOWN_CLASS' && code !== 'ERR_NOT_CLONEABLE') throw error;
      [thrown, outcome] = [true, error];
    }
    request?.settle(thrown, outcome);
  }
}
