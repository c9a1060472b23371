// Every port of one rank, and the sending side of each.
import { counted, failure } from '../base/errors.js';
import { DEFAULT_PORT_CAPACITY } from '../base/limits.js';
import { sent } from '../core/at-once.js';
import { CLOSED_KEY } from '../core/direct.js';
import type { WaitReason } from '../core/wait-reason.js';
import { Operation, type Pending } from '../core/request.js';
import { Handler } from '../core/progress.js';
import type { Messaging } from '../p2p/messaging.js';
import { addressOf, Kind } from '../wire/frame.js';
import { KeyTable } from '../wire/key.js';
import { SendAccount } from '../p2p/credits.js';
import type { PortParts } from './admission.js';
import { Mailbox } from './mailbox.js';
import type { Receive } from './receive.js';
import { type Extras, MAX_EAGER_COST, type Offer } from '../p2p/sender.js';

// The bytes of bookkeeping for a message that waits at its sender.
const OFFER_OVERHEAD = 768;
const FIRST_SWEEP = 1024;
// How many closed ports are remembered. A message to a forgotten one is never received, with no
// error.
const CLOSED_PORTS_REMEMBERED = 50_000;
// Once this fraction of a port's capacity is outstanding, a sender checks for credit now and then.
const CROWDED = 0.75;
const CROWDED_SENDS_PER_DRAIN = 64;

/** What a port has sent to one rank. */
export class PortSendAccount extends SendAccount {
  /** How many sends wait for that rank to take their bytes. */
  held = 0;
  /** How many sends have stopped waiting for that rank. */
  released = 0;
  /** While less than this is outstanding, any message that fits in a frame may leave whole. */
  eagerBelow = 0;
  capacity = 0;
  private isCapacityKnown = false;

  /** Assumes a capacity for the receiver, unless it has reported its own. */
  assume(capacity: number): void {
    if (this.isCapacityKnown) return;
    this.capacity = capacity;
    this.eagerBelow = Math.floor(Math.min(CROWDED * capacity, capacity - MAX_EAGER_COST, 2 ** 30));
  }

  credited(_amount: number, capacity: number): void {
    this.isCapacityKnown = false;
    this.assume(capacity);
    this.isCapacityKnown = true;
  }
}

/** All that this thread knows of one port. */
export class PortState {
  /** Undefined for an anonymous port, and until the name is known. */
  name: string | undefined = undefined;
  /** An idle port's state is dropped, and made again if it is needed. */
  dropped = false;

  constructor(
    readonly key: number,
    readonly mailbox: Mailbox,
    /** The send accounts, by rank. */
    readonly accounts: PortSendAccount[],
  ) {}

  setCapacity(capacity: number): void {
    this.mailbox.admission.setCapacity(capacity);
    this.accounts.forEach((account) => account.assume(capacity));
  }
}

/** The messaging layer of one thread, with that thread's ports. */
export interface MessagingWithPorts extends Messaging {
  readonly portTable: PortTable;
}

export function withPorts(messaging: Messaging): MessagingWithPorts {
  return { ...messaging, portTable: new PortTable(messaging) };
}

export class PortTable {
  /** Whether iterations end as soon as they find nothing. */
  private closing = false;
  private readonly states = new KeyTable<PortState>();
  /** The keys of closed ports whose states have been dropped, in two generations. */
  private closed = [new Set<number>(), new Set<number>()];
  private sweepAt = FIRST_SWEEP;
  private crowdedSends = 0;

  constructor(readonly parts: PortParts) {
    const { dispatcher } = parts.progress;
    dispatcher.on(Kind.PortMessage, (frame) => this.stateOf(frame.key).mailbox.arrive(frame));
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
    const { progress, sender, backlog } = this.parts;
    sender.checkDestination(to);
    backlog.check(to);
    const account = state.accounts[to] ?? this.openAccount(state, to);
    // Credit may be waiting behind a sender that never lets the progress engine run.
    const crowded = account.outstanding > CROWDED * account.capacity;
    if (crowded && ++this.crowdedSends % CROWDED_SENDS_PER_DRAIN === 0)
      progress.drainControlFrames();
    const { address, outstanding, capacity } = account;
    const room = outstanding === 0 ? Infinity : capacity - outstanding;
    const result = sender.send(
      address,
      Kind.PortMessage,
      state.key,
      tag,
      value,
      borrow,
      room,
      extras,
    );
    if (typeof result === 'number') {
      account.outstanding += result;
      return sent(progress);
    }
    account.outstanding += result.cost;
    return this.follow(result, state, to, result.cost > room);
  }

  receive(mailbox: Mailbox, receive: Receive): void {
    if (this.closing && receive.iterates && mailbox.unexpected.size === 0)
      receive.succeed(undefined);
    else mailbox.receive(receive);
  }

  /**
   * Lets the senders to this rank's full ports finish. It is called when the rank has nothing left
   * to do.
   */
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
    for (const { mailbox, accounts } of this.states.values()) {
      for (const receive of mailbox.receives.entries())
        yield { ...receive.waitReason(), waiter: receive };
      for (const [to, account] of accounts.entries()) {
        if (!account?.held) continue;
        yield {
          text: `send on ${mailbox.title} to rank ${to}, where it is full`,
          on: addressOf(to, 0),
          waiter: `${mailbox.title} ${to} ${account.released}`,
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

  private follow(offer: Offer, state: PortState, to: number, heldBack: boolean): Pending<void> {
    const { progress, backlog } = this.parts;
    const weight = backlog.weigh(OFFER_OVERHEAD + (offer.borrowed ? 0 : offer.cost));
    const waits = offer.borrowed !== undefined || (heldBack && progress.handler === Handler.None);
    const operation = waits ? new Operation<void>(progress) : undefined;
    const account = state.accounts[to];
    backlog.add(to, weight);
    if (waits) account.held++;
    offer.onTaken = () => {
      if (waits) {
        account.held--;
        account.released++;
      }
      backlog.add(to, -weight);
      if (operation) progress.complete(operation, undefined);
    };
    return sent(progress, operation);
  }

  private openAccount(state: PortState, to: number): PortSendAccount {
    const { key, name, mailbox } = state;
    // The receiver may never open this port, and then needs the name for its warning.
    if (name !== undefined) this.parts.sender.send(addressOf(to, 0), Kind.PortName, key, 0, name);
    const account = (state.accounts[to] = new PortSendAccount(to));
    account.assume(mailbox.admission.capacity);
    return account;
  }

  private create(key: number): PortState {
    const state = new PortState(key, new Mailbox(key, this.parts), this.parts.credits.open(key));
    state.mailbox.closed = this.closed.some((keys) => keys.has(key));
    this.states.add(state);
    if (this.states.size === this.sweepAt) this.parts.progress.defer(() => this.sweep());
    return state;
  }

  /**
   * Drops the states of idle ports, so that a program that makes a port for each reply stays in
   * bounded memory.
   */
  private sweep(): void {
    for (const state of this.states.values()) {
      const { isIdle, admission, closed } = state.mailbox;
      if (!isIdle) continue;
      admission.settleAll();
      if (state.accounts.some(({ outstanding }) => outstanding > 0)) continue;
      // A named port keeps a custom capacity, since the program may ask for it by name again.
      if (state.name !== undefined && !closed && admission.capacity !== DEFAULT_PORT_CAPACITY)
        continue;
      if (closed && this.closed[0].add(state.key).size >= CLOSED_PORTS_REMEMBERED) {
        this.closed = [new Set(), this.closed[0]];
      }
      state.dropped = true;
      // A Port object that still holds this state must use the general path, which replaces the
      // state.
      state.mailbox.directKey = CLOSED_KEY;
      state.accounts.forEach((account) => (account.eagerBelow = 0));
      this.parts.credits.close(state.key);
      this.states.delete(state);
    }
    this.sweepAt = Math.max(FIRST_SWEEP, 2 * this.states.size);
  }
}
