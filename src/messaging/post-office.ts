// Every port of one rank, and the sending side of each.
import { counted, failure } from '../base/errors.js';
import type { Pending } from '../kernel/pending.js';
import { Handler } from '../kernel/pump.js';
import { addressOf, type Frame, Kind, rankOf } from '../wire/frame.js';
import { keyOf, KeyTable } from '../wire/key.js';
import { numberIn } from '../wire/payload.js';
import type { Backlog } from './backlog.js';
import { Mailbox, type MailboxParts } from './mailbox.js';
import type { Offer } from './sender.js';

// What a message that waits at its sender takes there besides its bytes.
const OFFER_OVERHEAD = 768;
const FIRST_SWEEP = 1024;
const CROWDED_SENDS_PER_ABSORB = 64;

/** What a port has sent to one rank. */
class Outlet {
  unreceived = 0;
  /** The receiver's, once it has told us. */
  capacity: number | undefined = undefined;
}

/** All that this rank knows of one port. */
export class Slot {
  readonly outlets: Outlet[] = [];
  /** Known for a named port. */
  name: string | undefined = undefined;
  /** An idle anonymous port's slot is dropped, and made again if it is needed. */
  dropped = false;

  constructor(
    readonly key: number,
    readonly mailbox: Mailbox,
  ) {}
}

export function portKey(name: string, anonymous: boolean): number {
  return keyOf(`${anonymous ? 'anonymous' : 'named'} ${name}`);
}

export class PostOffice {
  /** Whether iterations end as soon as they find nothing. */
  closing = false;
  private readonly slots = new KeyTable<Slot>();
  /** Of dropped slots. */
  private readonly closedKeys = new Set<number>();
  private sweepAt = FIRST_SWEEP;
  private crowdedSends = 0;

  constructor(
    readonly parts: MailboxParts,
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
    if (slot.name !== undefined && slot.name !== name) {
      const names = `"${slot.name}" and "${name}"`;
      throw failure(
        'ERR_DUPLICATE_NAME',
        `the port names ${names} have the same hash. Change one.`,
      );
    }
    slot.name = name;
    slot.mailbox.title = `port "${name}"`;
  }

  send(slot: Slot, to: number, value: unknown, tag: number, borrow: boolean): Pending<void> {
    const { pump, sender } = this.parts;
    sender.checkDestination(to);
    this.backlog.check(to);
    const outlet = slot.outlets[to] ?? this.openOutlet(slot, to);
    const capacity = outlet.capacity ?? slot.mailbox.capacity;
    // Credit may be waiting behind a sender that never lets the pump run.
    if (
      outlet.unreceived > 0.75 * capacity &&
      ++this.crowdedSends % CROWDED_SENDS_PER_ABSORB === 0
    ) {
      pump.absorb();
    }
    const room = outlet.unreceived === 0 ? Infinity : capacity - outlet.unreceived;
    const cost = sender.send(
      addressOf(to, 0),
      Kind.PortMessage,
      slot.key,
      tag,
      value,
      borrow,
      room,
    );
    outlet.unreceived += cost;
    return sender.offer === undefined
      ? pump.sent()
      : this.follow(sender.offer, to, cost, cost > room);
  }

  /** For a rank that has nothing left to do: lets the senders to its full ports finish. */
  overflow(): void {
    for (const { mailbox } of this.slots.values()) mailbox.overflow();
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
      const { source, tag } = letters[0];
      return (
        `${counted(letters.length, 'message')} to ${mailbox.title} ` +
        `${letters.length === 1 ? 'was never received (from' : 'were never received (the first from'}` +
        ` rank ${source}, tag ${tag})`
      );
    });
  }

  private follow(offer: Offer, to: number, cost: number, heldBack: boolean): Pending<void> {
    const { backlog } = this;
    const { pump } = this.parts;
    const weight = backlog.weigh(OFFER_OVERHEAD + (offer.borrowed ? 0 : cost));
    const waits = offer.borrowed !== undefined || (heldBack && pump.handler === Handler.None);
    const operation = waits ? pump.sending() : undefined;
    backlog.add(to, weight);
    offer.onTaken = () => {
      backlog.add(to, -weight);
      if (operation) pump.complete(operation, undefined);
    };
    return operation ?? pump.sent();
  }

  private openOutlet(slot: Slot, to: number): Outlet {
    // The receiver may never open this port, and then needs the name to say so.
    if (slot.name !== undefined) {
      this.parts.sender.send(
        addressOf(to, 0),
        Kind.PortName,
        slot.key,
        0,
        slot.name,
        false,
        Infinity,
      );
    }
    return (slot.outlets[to] = new Outlet());
  }

  private takeCredit(frame: Frame): void {
    const outlet = this.slots.get(frame.key)?.outlets[rankOf(frame.source)];
    if (!outlet) return;
    outlet.unreceived -= frame.argument;
    outlet.capacity = numberIn(frame, 0);
  }

  private create(key: number): Slot {
    const slot = new Slot(key, new Mailbox(key, this.parts));
    slot.mailbox.closed = this.closedKeys.delete(key);
    this.slots.add(slot);
    if (this.slots.size === this.sweepAt) this.parts.pump.later(() => this.sweep());
    return slot;
  }

  /** Keeps a program that makes a port for each reply in bounded memory. */
  private sweep(): void {
    for (const slot of this.slots.values()) {
      const { mailbox } = slot;
      if (slot.name !== undefined || mailbox.letters.size > 0 || mailbox.receives.size > 0)
        continue;
      mailbox.settleAll();
      if (slot.outlets.some((outlet) => outlet.unreceived > 0)) continue;
      if (mailbox.closed) this.closedKeys.add(slot.key);
      slot.dropped = true;
      this.slots.delete(slot);
    }
    this.sweepAt = Math.max(FIRST_SWEEP, 2 * this.slots.size);
  }
}
