// Every port of one rank, and the sending side of each.
import { counted, failure } from '../base/errors.js';
import { DEFAULT_PORT_CAPACITY } from '../base/limits.js';
import { sent } from '../kernel/at-once.js';
import type { Need } from '../kernel/need.js';
import { Operation, type Pending } from '../kernel/pending.js';
import { Handler } from '../kernel/pump.js';
import { addressOf, type Frame, Kind, rankOf } from '../wire/frame.js';
import { KeyTable } from '../wire/key.js';
import { numberIn } from '../wire/payload.js';
import type { Backlog } from './backlog.js';
import type { PortParts } from './intake.js';
import { Mailbox } from './mailbox.js';
import type { Receive } from './receive.js';
import type { Extras, Offer } from './sender.js';

// What a message that waits at its sender takes there besides its bytes.
const OFFER_OVERHEAD = 768;
const FIRST_SWEEP = 1024;
// A message to a port that was closed longer ago than this is merely never received.
const CLOSED_PORTS_REMEMBERED = 50_000;
const CROWDED_SENDS_PER_ABSORB = 64;

/** What a port has sent to one rank. */
class Outlet {
  unreceived = 0;
  /** How many sends wait for that rank to take their bytes. */
  held = 0;
  /** The receiver's, once it has told us. */
  capacity: number | undefined = undefined;
}

/** All that this thread knows of one port. */
export class Slot {
  readonly outlets: Outlet[] = [];
  /** Known for a named port. */
  name: string | undefined = undefined;
  /** An idle port's slot is dropped, and made again if it is needed. */
  dropped = false;

  constructor(
    readonly key: number,
    readonly mailbox: Mailbox,
  ) {}
}

export class PostOffice {
  /** Whether iterations end as soon as they find nothing. */
  private closing = false;
  private readonly slots = new KeyTable<Slot>();
  /** The keys of dropped slots, in two generations. */
  private closed = [new Set<number>(), new Set<number>()];
  private sweepAt = FIRST_SWEEP;
  private crowdedSends = 0;

  constructor(
    readonly parts: PortParts,
    private readonly backlog: Backlog,
  ) {
    const { dispatcher } = parts.pump;
    dispatcher.on(Kind.PortMessage, (frame) => this.slotOf(frame.key).mailbox.arrive(frame));
    dispatcher.on(Kind.PortCredit, (frame) => this.takeCredit(frame));
    dispatcher.on(Kind.PortName, (frame) =>
      this.name(this.slotOf(frame.key), parts.unpacker.read(frame, 'own') as string),
    );
  }

  slotOf(key: number): Slot {
    return this.slots.get(key) ?? this.create(key);
  }

  name(slot: Slot, name: string): void {
    if (slot.name === name) return;
    if (slot.name !== undefined) {
      const names = `"${slot.name}" and "${name}"`;
      throw failure('ERR_DUPLICATE_NAME', `the port names ${names} have one hash. Change either.`);
    }
    slot.name = name;
    slot.mailbox.title = `port "${name}"`;
  }

  send(
    slot: Slot,
    to: number,
    value: unknown,
    tag: number,
    borrow: boolean,
    extras: Extras | undefined,
  ): Pending<void> {
    const { pump, sender } = this.parts;
    sender.checkDestination(to);
    this.backlog.check(to);
    const outlet = slot.outlets[to] ?? this.openOutlet(slot, to);
    const capacity = outlet.capacity ?? slot.mailbox.intake.capacity;
    // Credit may be waiting behind a sender that never lets the pump run.
    const crowded = outlet.unreceived > 0.75 * capacity;
    if (crowded && ++this.crowdedSends % CROWDED_SENDS_PER_ABSORB === 0) pump.absorb();
    const room = outlet.unreceived === 0 ? Infinity : capacity - outlet.unreceived;
    const address = addressOf(to, 0);
    const cost = sender.send(address, Kind.PortMessage, slot.key, tag, value, borrow, room, extras);
    outlet.unreceived += cost;
    const { offer } = sender;
    return offer === undefined ? sent(pump) : this.follow(offer, slot, to, cost, cost > room);
  }

  receive(mailbox: Mailbox, receive: Receive): void {
    if (this.closing && receive.iterates && mailbox.letters.size === 0) receive.succeed(undefined);
    else mailbox.receive(receive);
  }

  /** For a rank that has nothing left to do: lets the senders to its full ports finish. */
  overflow(): void {
    for (const { mailbox } of this.slots.values()) mailbox.intake.overflow();
  }

  mailboxes(): Mailbox[] {
    return [...this.slots.values()].map(({ mailbox }) => mailbox);
  }

  waitingReceives(): number {
    return this.mailboxes().reduce((sum, { receives }) => sum + receives.size, 0);
  }

  *needs(): Generator<Need> {
    for (const { mailbox, outlets } of this.slots.values()) {
      for (const receive of mailbox.receives.entries()) yield receive.need();
      for (const [to, outlet] of outlets.entries()) {
        if (!outlet?.held) continue;
        yield {
          text: `send on ${mailbox.title} to rank ${to}, where it is full`,
          on: addressOf(to, 0),
        };
      }
    }
  }

  endIterations(): void {
    this.closing = true;
    for (const { mailbox } of this.slots.values()) mailbox.endIterations();
  }

  /** A sentence for each port with messages that nobody has received. */
  unreceived(): string[] {
    const full = [...this.slots.values()].filter(({ mailbox }) => mailbox.letters.size > 0);
    return full.map(({ mailbox }) => {
      const letters = mailbox.letters.entries();
      const [verb, which] = letters.length === 1 ? ['was', ''] : ['were', 'the first '];
      return (
        `${counted(letters.length, 'message')} to ${mailbox.title} ${verb} never received ` +
        `(${which}from rank ${letters[0].source}, tag ${letters[0].tag})`
      );
    });
  }

  private follow(
    offer: Offer,
    slot: Slot,
    to: number,
    cost: number,
    heldBack: boolean,
  ): Pending<void> {
    const { backlog } = this;
    const { pump } = this.parts;
    const weight = backlog.weigh(OFFER_OVERHEAD + (offer.borrowed ? 0 : cost));
    const waits = offer.borrowed !== undefined || (heldBack && pump.handler === Handler.None);
    const operation = waits ? new Operation<void>(pump) : undefined;
    const outlet = slot.outlets[to];
    backlog.add(to, weight);
    if (waits) outlet.held++;
    offer.onTaken = () => {
      if (waits) outlet.held--;
      backlog.add(to, -weight);
      if (operation) pump.complete(operation, undefined);
    };
    return sent(pump, operation);
  }

  private openOutlet(slot: Slot, to: number): Outlet {
    const { key, name } = slot;
    // The receiver may never open this port, and then needs the name to say so.
    if (name !== undefined) this.parts.sender.send(addressOf(to, 0), Kind.PortName, key, 0, name);
    return (slot.outlets[to] = new Outlet());
  }

  private takeCredit(frame: Frame): void {
    const outlet = this.slots.get(frame.key)?.outlets[rankOf(frame.source)];
    if (!outlet) return;
    // Some of it may be for an earlier thread with our address.
    outlet.unreceived = Math.max(outlet.unreceived - frame.argument, 0);
    outlet.capacity = numberIn(frame, 0);
  }

  private create(key: number): Slot {
    const slot = new Slot(key, new Mailbox(key, this.parts));
    slot.mailbox.closed = this.closed.some((keys) => keys.has(key));
    this.slots.add(slot);
    if (this.slots.size === this.sweepAt) this.parts.pump.later(() => this.sweep());
    return slot;
  }

  /** Keeps a program that makes a port for each reply in bounded memory. */
  private sweep(): void {
    for (const slot of this.slots.values()) {
      const { isIdle, intake, closed } = slot.mailbox;
      if (!isIdle) continue;
      intake.settleAll();
      if (slot.outlets.some((outlet) => outlet.unreceived > 0)) continue;
      // The program may ask for it by name again, and expects it to be as it was left.
      if (slot.name !== undefined && !closed && intake.capacity !== DEFAULT_PORT_CAPACITY) continue;
      if (closed && this.closed[0].add(slot.key).size >= CLOSED_PORTS_REMEMBERED) {
        this.closed = [new Set(), this.closed[0]];
      }
      slot.dropped = true;
      this.slots.delete(slot);
    }
    this.sweepAt = Math.max(FIRST_SWEEP, 2 * this.slots.size);
  }
}
