// Ports on a spawned thread. Its receives are requests to the main thread, which matches them with
// its own. Each has a ticket, which a match and a withdrawal both try to take, so that `cancel` can
// answer at once and no message is lost.
import type { NativePool } from '../engine/addon.js';
import type { WaitReason } from '../core/wait-reason.js';
import { ChoicePoint } from '../core/scheduler.js';
import { Request } from '../p2p/caller.js';
import { type ReceiveBackend, type ProbeResult, probeUnexpected } from '../ports/backend.js';
import type { MessagingWithPorts, PortState } from '../ports/table.js';
import { receiveWaitReason, type Message, Receive } from '../ports/receive.js';
import {
  arrayKindOf,
  checkFit,
  copyArray,
  fit,
  NOT_AN_ARRAY,
  type NumericArray,
} from '../wire/arrays.js';
import { type Address, addressOf, type Frame, Kind, threadOf } from '../wire/frame.js';

type PortRequest =
  | readonly [
      what: 'receive',
      source: number,
      tag: number,
      iterates: boolean,
      intoKind: number,
      intoLength: number,
    ]
  | readonly [what: 'probe', source: number, tag: number]
  | readonly [what: 'capacity', capacity: number]
  | readonly [what: 'withdraw' | 'close'];

type Received = Message<unknown> | undefined;

class ReceiveRequest extends Request<Received> {
  constructor(
    private readonly backend: ThreadBackend,
    rank: number,
    messaging: MessagingWithPorts,
    private readonly into: NumericArray | undefined,
    override readonly waitReason: () => WaitReason,
  ) {
    super(messaging.caller, rank);
  }

  override withdraw(): boolean {
    return this.backend.withdraw(this);
  }

  override describe(): string {
    return this.waitReason().text;
  }

  override settle(thrown: boolean, outcome: unknown): void {
    this.backend.waiting.delete(this);
    if (thrown || !this.into) return super.settle(thrown, outcome);
    const { value, source, tag } = outcome as Message<NumericArray>;
    try {
      const target = fit(this.into, arrayKindOf(value), value.length, '`into`');
      copyArray(target, value);
      this.succeed({ value: target, source, tag });
    } catch (error) {
      this.fail(error);
    }
  }
}

/** Receives for a spawned thread, by sending requests to the main thread. */
export class ThreadBackend implements ReceiveBackend {
  readonly waiting = new Set<ReceiveRequest>();

  constructor(
    private readonly messaging: MessagingWithPorts,
    private readonly pool: NativePool,
  ) {}

  receive(
    state: PortState,
    source: number,
    tag: number,
    into: NumericArray | undefined,
    iterates: boolean,
  ): ReceiveRequest {
    const request = new ReceiveRequest(this, this.messaging.rank, this.messaging, into, () =>
      receiveWaitReason(state.mailbox, source, tag, iterates),
    );
    this.pool.issueTicket(request.id);
    this.ask(state, request.id, [
      'receive',
      source,
      tag,
      iterates,
      arrayKindOf(into),
      into?.length ?? 0,
    ]);
    this.messaging.caller.expect(request, 0);
    this.waiting.add(request);
    return request;
  }

  probe(state: PortState, source: number, tag: number): ProbeResult | undefined {
    const { caller, rank } = this.messaging;
    const request = new Request<ProbeResult | undefined>(caller, rank);
    this.ask(state, request.id, ['probe', source, tag]);
    caller.expect(request, 0);
    return request.wait();
  }

  close(state: PortState): void {
    this.ask(state, 0, ['close']);
  }

  setCapacity(state: PortState, capacity: number): void {
    state.setCapacity(capacity);
    this.ask(state, 0, ['capacity', capacity]);
  }

  withdraw(request: ReceiveRequest): boolean {
    const { caller, progress, self } = this.messaging;
    if (
      !progress.scheduler.answer(
        ChoicePoint.Withdrawn,
        this.pool.takeTicket(threadOf(self), request.id),
      )
    )
      return false;
    this.waiting.delete(request);
    caller.forget(request.id);
    this.ask(undefined, request.id, ['withdraw']);
    return true;
  }

  /** Withdraws every receive at the end of a task, so that none takes another thread's message. */
  withdrawAll(): void {
    if (this.waiting.size > 0) for (const request of this.waiting) this.withdraw(request);
  }

  private ask(state: PortState | undefined, id: number, message: PortRequest): void {
    const { sender, rank } = this.messaging;
    sender.send(addressOf(rank, 0), Kind.PortRequest, state?.key ?? 0, id, [state?.name, message]);
  }
}

/** Waits at a mailbox on behalf of another thread's receive. */
class ProxyReceive extends Receive {
  intoKind = NOT_AN_ARRAY;
  intoLength = 0;
  claim: () => boolean = () => false;
  answer: (thrown: boolean, outcome: unknown) => void = () => {};
  private claimed = false;

  override accept(arrayKind: number, length: number): undefined {
    try {
      if (!this.isWanted()) super.succeed(undefined);
      else if (this.intoKind !== NOT_AN_ARRAY)
        checkFit(this.intoKind, this.intoLength, arrayKind, length, '`into`');
    } catch (error) {
      this.fail(error);
    }
  }

  override succeed(message: Received): void {
    if (this.isWanted()) this.answer(false, message);
    super.succeed(undefined);
  }

  override fail(error: unknown): void {
    if (this.isWanted()) this.answer(true, error);
    super.succeed(undefined);
  }

  override waitReason(): WaitReason {
    return { text: '' };
  }

  private isWanted(): boolean {
    return (this.claimed ||= this.claim());
  }
}

/** Serves the port requests of spawned threads, on the main thread. */
export class PortServer {
  private readonly proxies = new Map<number, ProxyReceive>();

  constructor(
    private readonly messaging: MessagingWithPorts,
    private readonly pool: NativePool,
  ) {}

  take(frame: Frame): void {
    const { portTable, sender, receiver } = this.messaging;
    const { source: thread, key, argument: id } = frame;
    const [name, message] = receiver.read(frame, 'own') as [string | undefined, PortRequest];
    if (message[0] === 'withdraw') {
      this.proxies.get(id)?.withdraw();
      return void this.proxies.delete(id);
    }
    const state = portTable.stateOf(key);
    if (name !== undefined) portTable.name(state, name);
    if (message[0] === 'receive') this.receive(state, thread, id, message);
    else if (message[0] === 'probe')
      sender.send(thread, Kind.Result, 0, id, probeUnexpected(state, message[1], message[2]));
    else if (message[0] === 'capacity') state.setCapacity(message[1]);
    else state.mailbox.close();
  }

  private receive(
    { mailbox }: PortState,
    thread: Address,
    id: number,
    message: Extract<PortRequest, readonly ['receive', ...unknown[]]>,
  ): void {
    const { portTable, progress, sender } = this.messaging;
    const [, source, tag, iterates, intoKind, intoLength] = message;
    const proxy = new ProxyReceive(progress, mailbox, source, tag, undefined, iterates);
    proxy.intoKind = intoKind;
    proxy.intoLength = intoLength;
    proxy.claim = () =>
      !progress.scheduler.answer(
        ChoicePoint.Withdrawn,
        !this.pool.takeTicket(threadOf(thread), id),
      );
    proxy.answer = (thrown, outcome) => {
      if (progress.ended) return;
      // Nobody else has the value, so it need not be copied.
      if (thrown) sender.sendThrown(thread, id, outcome);
      else sender.send(thread, Kind.Result, 0, id, outcome, true);
    };
    proxy.watch(() => this.proxies.delete(id));
    this.proxies.set(id, proxy);
    portTable.receive(mailbox, proxy);
  }
}
