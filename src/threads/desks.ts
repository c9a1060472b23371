// Ports on a spawned thread. Its receives are requests to the main thread, which matches them with
// its own. Each has a ticket, which a match and a withdrawal both try to take, so that `cancel` can
// answer at once and no message is lost.
import type { NativePool } from '../kernel/addon.js';
import type { Need } from '../kernel/need.js';
import { Question } from '../kernel/scheduler.js';
import { Request } from '../messaging/caller.js';
import { type Desk, type Glimpse, glimpse } from '../messaging/desk.js';
import type { Messaging } from '../messaging/messaging.js';
import type { Slot } from '../messaging/post-office.js';
import { needOfReceive, type Message, Receive } from '../messaging/receive.js';
import {
  arrayKindOf,
  checkFit,
  copyArray,
  fit,
  NOT_AN_ARRAY,
  type NumericArray,
} from '../wire/arrays.js';
import { type Address, addressOf, type Frame, Kind, threadOf } from '../wire/frame.js';

type PortErrand =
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
    private readonly desk: ThreadDesk,
    rank: number,
    messaging: Messaging,
    private readonly into: NumericArray | undefined,
    override readonly need: () => Need,
  ) {
    super(messaging.caller, rank);
  }

  override withdraw(): boolean {
    return this.desk.withdraw(this);
  }

  override describe(): string {
    return this.need().text;
  }

  override settle(thrown: boolean, outcome: unknown): void {
    this.desk.waiting.delete(this);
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

/** A spawned thread's side. */
export class ThreadDesk implements Desk {
  readonly waiting = new Set<ReceiveRequest>();

  constructor(
    private readonly messaging: Messaging,
    private readonly pool: NativePool,
  ) {}

  receive(
    slot: Slot,
    source: number,
    tag: number,
    into: NumericArray | undefined,
    iterates: boolean,
  ): ReceiveRequest {
    const request = new ReceiveRequest(this, this.messaging.rank, this.messaging, into, () =>
      needOfReceive(slot.mailbox, source, tag, iterates),
    );
    this.pool.issueTicket(request.id);
    this.ask(slot, request.id, [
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

  probe(slot: Slot, source: number, tag: number): Glimpse | undefined {
    const { caller, rank } = this.messaging;
    const request = new Request<Glimpse | undefined>(caller, rank);
    this.ask(slot, request.id, ['probe', source, tag]);
    caller.expect(request, 0);
    return request.wait();
  }

  close(slot: Slot): void {
    this.ask(slot, 0, ['close']);
  }

  setCapacity(slot: Slot, capacity: number): void {
    slot.mailbox.intake.capacity = capacity;
    this.ask(slot, 0, ['capacity', capacity]);
  }

  withdraw(request: ReceiveRequest): boolean {
    const { caller, pump, self } = this.messaging;
    if (
      !pump.scheduler.answer(Question.Withdrawn, this.pool.takeTicket(threadOf(self), request.id))
    )
      return false;
    this.waiting.delete(request);
    caller.forget(request.id);
    this.ask(undefined, request.id, ['withdraw']);
    return true;
  }

  /** At the end of a task, whose leftover receives must not take other threads' messages. */
  withdrawAll(): void {
    if (this.waiting.size > 0) for (const request of this.waiting) this.withdraw(request);
  }

  private ask(slot: Slot | undefined, id: number, errand: PortErrand): void {
    const { sender, rank } = this.messaging;
    sender.send(addressOf(rank, 0), Kind.PortErrand, slot?.key ?? 0, id, [slot?.name, errand]);
  }
}

/** Stands at a mailbox for a receive of another thread. */
class Deputy extends Receive {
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

  override need(): Need {
    return { text: '' };
  }

  private isWanted(): boolean {
    return (this.claimed ||= this.claim());
  }
}

/** The main thread's side. */
export class DeskServer {
  private readonly deputies = new Map<number, Deputy>();

  constructor(
    private readonly messaging: Messaging,
    private readonly pool: NativePool,
  ) {}

  take(frame: Frame): void {
    const { office, sender, unpacker } = this.messaging;
    const { source: thread, key, argument: id } = frame;
    const [name, errand] = unpacker.read(frame, 'own') as [string | undefined, PortErrand];
    if (errand[0] === 'withdraw') {
      this.deputies.get(id)?.withdraw();
      return void this.deputies.delete(id);
    }
    const slot = office.slotOf(key);
    if (name !== undefined) office.name(slot, name);
    if (errand[0] === 'receive') this.receive(slot, thread, id, errand);
    else if (errand[0] === 'probe')
      sender.send(thread, Kind.Result, 0, id, glimpse(slot, errand[1], errand[2]));
    else if (errand[0] === 'capacity') slot.mailbox.intake.setCapacity(errand[1]);
    else slot.mailbox.close();
  }

  private receive(
    { mailbox }: Slot,
    thread: Address,
    id: number,
    errand: Extract<PortErrand, readonly ['receive', ...unknown[]]>,
  ): void {
    const { office, pump, sender } = this.messaging;
    const [, source, tag, iterates, intoKind, intoLength] = errand;
    const deputy = new Deputy(pump, mailbox, source, tag, undefined, iterates);
    deputy.intoKind = intoKind;
    deputy.intoLength = intoLength;
    deputy.claim = () =>
      !pump.scheduler.answer(Question.Withdrawn, !this.pool.takeTicket(threadOf(thread), id));
    deputy.answer = (thrown, outcome) => {
      if (pump.ended) return;
      // Nobody else has the value, so it need not be copied.
      if (thrown) sender.sendThrown(thread, id, outcome);
      else sender.send(thread, Kind.Result, 0, id, outcome, true);
    };
    deputy.watch(() => this.deputies.delete(id));
    this.deputies.set(id, deputy);
    office.receive(mailbox, deputy);
  }
}
