// The receiving side of active messages.
import { failure, messageOf } from '../base/errors.js';
import { MESSAGE_OVERHEAD } from '../base/limits.js';
import { isThenable, Operation } from '../core/request.js';
import { Handler } from '../core/progress.js';
import { tracer } from '../core/trace-hooks.js';
import { type Address, BODY, type Frame, Kind } from '../wire/frame.js';
import { costOf, Form } from '../wire/payload.js';
import { NO_CALL } from './caller.js';
import type { Messaging } from './messaging.js';
import type { PostReceiveAccount } from './post-flow.js';
import { asyncView, type Declaration, declaredService } from './service.js';
import { type Fetched } from './receiver.js';

/** One post or call, from its arrival to the end of its handler. */
interface Invocation<C> {
  readonly source: Address;
  /** The rank that the handler sees as its source. */
  readonly origin: number;
  readonly key: number;
  readonly service: Declaration<C> | undefined;
  readonly call: number;
  /** The sender's credit account. Only a post has one. */
  readonly account: PostReceiveAccount | undefined;
  readonly weight: number;
  /** Ends the trace span of an async handler. */
  onEnd: (() => void) | undefined;
}

/** `C` is the context that handlers are given. */
export class Callee<C> {
  private readonly contexts: C[] = [];
  /** The service of the last message, which is usually that of the next. */
  private recent: Declaration<C> | undefined = undefined;

  constructor(
    private readonly parts: Messaging,
    private readonly makeContext: (source: number) => C,
  ) {}

  listen(): void {
    const { dispatcher } = this.parts.progress;
    dispatcher.on(Kind.Post, this.arrive.bind(this));
    dispatcher.on(Kind.Call, this.arrive.bind(this));
  }

  private arrive(frame: Frame): void {
    const { source, key, argument: call } = frame;
    const { backlog, flow, progress, receiver } = this.parts;
    const service =
      this.recent?.key === key ? this.recent : (this.recent = declaredService<C>(key));
    const isInline = frame.form !== Form.Rendezvous;
    let account: PostReceiveAccount | undefined;
    let weight = 0;
    if (call === NO_CALL) {
      account = flow.recent?.source === source ? flow.recent : flow.accountFrom(source);
      weight = isInline ? MESSAGE_OVERHEAD + frame.length - BODY : backlog.weigh(costOf(frame));
      if ((account.unhandled += weight) > weight || !isInline) flow.watchIfHeldUp(account);
    }
    const { origin } = frame;
    const request = { source, origin, key, service, call, account, weight, onEnd: undefined };
    // In a recorded run the transport's memory may be reused during any call of the library.
    if (progress.ordering !== undefined && service?.destination !== 'own') frame = frame.keep();
    if (isInline) return this.serve(request, frame);

    // The service's `receive` function may run within this call, under the rules of a handler.
    progress.handler = Handler.HoldingFrame;
    try {
      receiver.receive(frame, service?.destination ?? 'own', (fetched) =>
        this.serve(request, fetched),
      );
    } finally {
      progress.handler = Handler.None;
    }
  }

  private serve(request: Invocation<C>, input: Frame | Fetched): void {
    const { progress, sender, receiver } = this.parts;
    const { service, source } = request;
    if (service === undefined)
      return sender.signal(source, Kind.Unknown, request.key, request.call);
    const { destination, handler } = service;
    const rank = request.origin;
    let result: unknown;
    this.parts.flow.serving = request.account;
    tracer?.begin('handler', service.name);
    try {
      progress.handler = Handler.HoldingFrame;
      const arg = typeof input === 'function' ? input() : receiver.read(input, destination);
      if (destination !== 'view') progress.handler = Handler.Running;
      const context = (this.contexts[rank] ??= this.makeContext(rank));
      result = progress.blocked
        ? progress.asyncScope.runInAsyncScope(handler, undefined, arg, context)
        : handler(arg, context);
      if (typeof result === 'object' && isThenable(result)) return this.follow(request, result);
    } catch (error) {
      return this.threw(request, error);
    } finally {
      progress.handler = Handler.None;
      tracer?.end();
    }
    this.returned(request, result);
  }

  /** Tracks an async handler until it ends. */
  private follow(request: Invocation<C>, result: PromiseLike<unknown>): void {
    const { activity, caller } = this.parts;
    const { service, source, call } = request;
    if (service!.destination === 'view') {
      Promise.resolve(result).catch(() => {});
      throw asyncView(service!.name);
    }
    if (call !== NO_CALL && source === this.parts.self) caller.markServedHere(call, result);
    activity.handlers++;
    activity.openHandlers.add(request);
    request.onEnd = tracer?.open('handler', service!.name);
    // Watching an operation needs no microtask, and so works while the thread is in wait().
    if (result instanceof Operation)
      return result.whenFinished(() => this.endWith(request, result));
    activity.awaitingHandlers++;
    Promise.resolve(result).then(
      (value) => (activity.awaitingHandlers--, this.end(request, false, value)),
      (error) => (activity.awaitingHandlers--, this.end(request, true, error)),
    );
  }

  private endWith(request: Invocation<C>, operation: Operation<unknown>): void {
    let value: unknown;
    try {
      value = operation.result();
    } catch (error) {
      return this.end(request, true, error);
    }
    this.end(request, false, value);
  }

  private end(request: Invocation<C>, thrown: boolean, outcome: unknown): void {
    const { activity, progress } = this.parts;
    request.onEnd?.();
    try {
      if (thrown) this.threw(request, outcome);
      else this.returned(request, outcome);
    } catch (error) {
      progress.fault(error);
    }
    activity.openHandlers.delete(request);
    if (--activity.handlers === 0) activity.changed();
  }

  private returned(request: Invocation<C>, result: unknown): void {
    const { progress, sender, flow } = this.parts;
    const { account, weight } = request;
    if (account !== undefined) {
      account.unhandled -= weight;
      if ((account.owed += weight) >= account.dueAt) flow.grantDue(account);
      return;
    }
    try {
      if (progress.ended === undefined)
        sender.send(request.source, Kind.Result, 0, request.call, result);
    } catch (error) {
      this.threw(request, error);
    }
  }

  private threw({ service, source, origin, call }: Invocation<C>, error: unknown): void {
    if (call === NO_CALL) {
      const post = `a post of "${service!.name}" from rank ${origin}`;
      throw failure('ERR_HANDLER_FAILED', `${post} failed: ${messageOf(error)}`, error);
    }
    const { progress, sender } = this.parts;
    if (progress.ended === undefined) sender.sendThrown(source, call, error);
  }
}
