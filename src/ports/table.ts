// Every port of one rank, and the sending side of each.
import { counted, failure } from '../base/errors.js';
import { DEFAULT_PORT_CAPACITY } from '../base/limits.js';
import { sent } from '../core/at-once.js';
import type { WaitReason } from '../core/wait-reason.js';
import { Operation, type Pending } from '../core/request.js';
import { Handler } from '../core/progress.js';
import type { Messaging } from '../p2p/messaging.js';
import { addressOf, type Frame, Kind, rankOf } from '../wire/frame.js';
import { KeyTable } from '../wire/key.js';
import { numberIn } from '../wire/payload.js';
import type { Backlog } from '../p2p/backlog.js';
import type { PortParts } from './admission.js';
import { Mailbox } from './mailbox.js';
import type { Receive } from './receive.js';
import type { Extras, Offer } from '../p2p/sender.js';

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
export class PortState {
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

/** The messaging layer of one thread, with that thread's ports. */
export interface MessagingWithPorts extends Messaging {
  readonly portTable: PortTable;
}

export function withPorts(messaging: Messaging): MessagingWithPorts {
  return { ...messaging, portTable: new PortTable(messaging, messaging.backlog) };
}

export class PortTable {
  /** Whether iterations end as soon as they find nothing. */
  private closing = false;
  private readonly states = new KeyTable<PortState>();
  /** The keys of dropped slots, in two generations. */
  private closed = [new Set<number>(), new Set<number>()];
  private sweepAt = FIRST_SWEEP;
  private crowdedSends = 0;

  constructor(
    readonly parts: PortParts,
    private readonly backlog: Backlog,
  ) {
    const { dispatcher } = parts.progress;
    dispatcher.on(Kind.PortMessage, (frame) => this.stateOf(frame.key).mailbox.arrive(frame));
    dispatcher.on(Kind.PortCredit, (frame) => this.takeCredit(frame));
    dispatcher.on(Kind.PortName, (frame) =>
      this.name(this.stateOf(frame.key), parts.receiver.read(frame, 'own') as string),
    );
  }

  stateOf(key: number): PortState {
    return this.states.get(key) ?? this.create(key);
  }

  name(state: PortState, name: string): void {
    if (state.name === name) return;
    if (state.name !== undefined) {
      const names = `"${state.name}" and "${name}"`;
      throw failure('ERR_DUPLICATE_NAME', `the port names ${names} have one hash. Change either.`);
    }
    state.name = name;
    state.mailbox.title = `port "${name}"`;
  }

  send(
    state: PortState,
    to: number,
    value: unknown,
    tag: number,
    borrow: boolean,
    extras: Extras | undefined,
  ): Pending<void> {
    const { progress, sender } = this.parts;
    sender.checkDestination(to);
    this.backlog.check(to);
    const outlet = state.outlets[to] ?? this.openOutlet(state, to);
    const capacity = outlet.capacity ?? state.mailbox.admission.capacity;
    // Credit may be waiting behind a sender that never lets the progress engine run.
    const crowded = outlet.unreceived > 0.75 * capacity;
    if (crowded && ++this.crowdedSends % CROWDED_SENDS_PER_ABSORB === 0)
      progress.drainControlFrames();
    const room = outlet.unreceived === 0 ? Infinity : capacity - outlet.unreceived;
    const address = addressOf(to, 0);
    const cost = sender.send(
      address,
      Kind.PortMessage,
      state.key,
      tag,
      value,
      borrow,
      room,
      extras,
    );
    outlet.unreceived += cost;
    const { offer } = sender;
    return offer === undefined ? sent(progress) : this.follow(offer, state, to, cost, cost > room);
  }

  receive(mailbox: Mailbox, receive: Receive): void {
    if (this.closing && receive.iterates && mailbox.unexpected.size === 0)
      receive.succeed(undefined);
    else mailbox.receive(receive);
  }

  /** For a rank that has nothing left to do: lets the senders to its full ports finish. */
  overflow(): void {
    for (const { mailbox } of this.states.values()) mailbox.admission.overflow();
  }

  mailboxes(): Mailbox[] {
    return [...this.states.values()].map(({ mailbox }) => mailbox);
  }

  waitingReceives(): number {
    return this.mailboxes().reduce((sum, { receives }) => sum + receives.size, 0);
  }

  *waitReasons(): Generator<WaitReason> {
    for (const { mailbox, outlets } of this.states.values()) {
      for (const receive of mailbox.receives.entries()) yield receive.waitReason();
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
    for (const { mailbox } of this.states.values()) mailbox.endIterations();
  }

  /** A sentence for each port with messages that nobody has received. */
  unreceived(): string[] {
    const full = [...this.states.values()].filter(({ mailbox }) => mailbox.unexpected.size > 0);
    return full.map(({ mailbox }) => {
      const messages = mailbox.unexpected.entries();
      const [verb, which] = messages.length === 1 ? ['was', ''] : ['were', 'the first '];
      return (
        `${counted(messages.length, 'message')} to ${mailbox.title} ${verb} never received ` +
        `(${which}from rank ${messages[0].source}, tag ${messages[0].tag})`
      );
    });
  }

  private follow(
    offer: Offer,
    state: PortState,
    to: number,
    cost: number,
    heldBack: boolean,
  ): Pending<void> {
    const { backlog } = this;
    const { progress } = this.parts;
    const weight = backlog.weigh(OFFER_OVERHEAD + (offer.borrowed ? 0 : cost));
    const waits = offer.borrowed !== undefined || (heldBack && progress.handler === Handler.None);
    const operation = waits ? new Operation<void>(progress) : undefined;
    const outlet = state.outlets[to];
    backlog.add(to, weight);
    if (waits) outlet.held++;
    offer.onTaken = () => {
      if (waits) outlet.held--;
      backlog.add(to, -weight);
      if (operation) progress.complete(operation, undefined);
    };
    return sent(progress, operation);
  }

  private openOutlet(state: PortState, to: number): Outlet {
    const { key, name } = state;
    // The receiver may never open this port, and then needs the name to say so.
    if (name !== undefined) this.parts.sender.send(addressOf(to, 0), Kind.PortName, key, 0, name);
    return (state.outlets[to] = new Outlet());
  }

  private takeCredit(frame: Frame): void {
    const outlet = this.states.get(frame.key)?.outlets[rankOf(frame.source)];
    if (!outlet) return;
    // Some of it may be for an earlier thread with our address.
    outlet.unreceived = Math.max(outlet.unreceived - frame.argument, 0);
    outlet.capacity = numberIn(frame, 0);
  }

  private create(key: number): PortState {
    const state = new PortState(key, new Mailbox(key, this.parts));
    state.mailbox.closed = this.closed.some((keys) => keys.has(key));
    this.states.add(state);
    if (this.states.size === this.sweepAt) this.parts.progress.defer(() => this.sweep());
    return state;
  }

  /** Keeps a program that makes a port for each reply in bounded memory. */
  private sweep(): void {
    for (const state of this.states.values()) {
      const { isIdle, admission, closed } = state.mailbox;
      if (!isIdle) continue;
      admission.settleAll();
      if (state.outlets.some((outlet) => outlet.unreceived > 0)) continue;
      // The program may ask for it by name again, and expects it to be as it was left.
      if (state.name !== undefined && !closed && admission.capacity !== DEFAULT_PORT_CAPACITY)
        continue;
      if (closed && this.closed[0].add(state.key).size >= CLOSED_PORTS_REMEMBERED) {
        this.closed = [new Set(), this.closed[0]];
      }
      state.dropped = true;
      this.states.delete(state);
    }
    this.sweepAt = Math.max(FIRST_SWEEP, 2 * this.states.size);
  }
}
