// The sending side of active messages.
import { checkOptions } from '../base/errors.js';
import { Operation, type Pending } from '../kernel/pending.js';
import { bound, failIfAborted, isImpatient, type WaitOptions } from '../kernel/patience.js';
import { Handler, type Pump } from '../kernel/pump.js';
import { addressOf, type Frame, Kind, rankOf } from '../wire/frame.js';
import { Form, formOf } from '../wire/payload.js';
import type { Activity } from './activity.js';
import type { Backlog } from './backlog.js';
import type { PostFlow } from './post-flow.js';
import type { Sender, SendOptions } from './sender.js';
import { type Declaration, toService, unknownService } from './service.js';
import type { Unpacker } from './unpacker.js';

/** The argument of a Post, or of an Unknown that answers one. Calls count from 1. */
export const NO_CALL = 0;

class Call extends Operation<unknown> {
  weight = 0;
  /** Whether an async handler of this very thread is serving it. */
  servedHere = false;
  answered = false;

  constructor(
    pump: Pump,
    readonly rank: number,
    readonly service: Declaration<never>,
  ) {
    super(pump);
  }

  override abandon(): boolean {
    return !this.answered;
  }

  override obstacle(): string | undefined {
    return this.servedHere ? `the async handler of "${this.service.name}"` : undefined;
  }
}

export class Caller {
  private readonly calls = new Map<number, Call>();

  constructor(
    private readonly pump: Pump,
    private readonly sender: Sender,
    private readonly unpacker: Unpacker,
    private readonly flow: PostFlow,
    private readonly backlog: Backlog,
    private readonly activity: Activity,
  ) {
    pump.dispatcher.on(Kind.Result, (frame) => this.answered(frame, false));
    pump.dispatcher.on(Kind.Thrown, (frame) => this.answered(frame, true));
    pump.dispatcher.on(Kind.Unknown, (frame) => {
      const error = unknownService(frame.key, `rank ${rankOf(frame.source)}`);
      if (frame.argument === NO_CALL) throw error;
      this.close(frame.argument).fail(error);
    });
  }

  post(to: number, service: unknown, arg: unknown, options?: SendOptions): Pending<void> {
    const { pump, sender } = this;
    const { key } = toService(service);
    sender.checkDestination(to);
    checkOptions(options);
    this.backlog.check(to);
    const borrow = options?.borrow === true;
    const cost = sender.send(addressOf(to, 0), Kind.Post, key, NO_CALL, arg, borrow);
    const { offer } = sender;
    const gate = this.flow.charge(to, cost, pump.handler !== Handler.None);
    if (offer?.borrowed === undefined) return gate ?? pump.sent();

    const operation = pump.sending();
    const finish = (): void => pump.complete(operation, undefined);
    offer.onTaken = gate ? () => (gate.finished ? finish() : gate.watch(finish)) : finish;
    return operation;
  }

  call(
    to: number,
    service: unknown,
    arg: unknown,
    options?: SendOptions & WaitOptions,
  ): Pending<unknown> {
    const { pump, sender, backlog } = this;
    const call = new Call(pump, to, toService(service));
    const { key, name } = call.service;
    sender.checkDestination(to);
    checkOptions(options);
    const impatient = options !== undefined && options !== null && isImpatient(options);
    const what = impatient ? `the call of "${name}" on rank ${to}` : '';
    if (impatient && failIfAborted(call, options, what)) return call;
    backlog.check(to);
    // A call that is given up finishes while its argument may still be unread.
    const borrow = options?.borrow === true && !impatient;
    const cost = sender.send(addressOf(to, 0), Kind.Call, key, call.serial, arg, borrow);
    backlog.add(to, (call.weight = backlog.weigh(cost)));
    this.calls.set(call.serial, call);
    this.activity.calls++;
    if (impatient) bound(pump, call, options, what);
    return call;
  }

  /** Notes that this thread's own async handler has taken up one of its calls. */
  markServedHere(id: number): void {
    this.calls.get(id)!.servedHere = true;
  }

  private answered(frame: Frame, thrown: boolean): void {
    const { source } = frame;
    const call = this.close(frame.argument);
    if (formOf(frame) !== Form.Announced)
      return settle(call, thrown, this.unpacker.read(frame, 'own'));
    const { lanes } = this.pump.dispatcher;
    lanes.hold(source);
    this.unpacker.land(frame, 'own', (landed) =>
      lanes.release(source, () => settle(call, thrown, landed())),
    );
  }

  private close(id: number): Call {
    const call = this.calls.get(id)!;
    this.calls.delete(id);
    this.activity.calls--;
    call.answered = true;
    this.backlog.add(call.rank, -call.weight);
    call.servedHere = false;
    return call;
  }
}

function settle(call: Call, thrown: boolean, value: unknown): void {
  if (!thrown) return call.succeed(value);
  if (value instanceof Error) {
    const { rank, service } = call;
    const stack = `${value.stack ?? String(value)}\n    at service "${service.name}" on rank ${rank}`;
    Object.defineProperty(value, 'stack', { value: stack, writable: true, configurable: true });
    if (!('rank' in value)) {
      Object.defineProperty(value, 'rank', { value: rank, writable: true, configurable: true });
    }
  }
  call.fail(value);
}
