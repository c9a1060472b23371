// What one port holds from each sender.
//
// A sender keeps count of what we have not received, and only announces a message that would take
// that past our capacity. Every message is therefore here in order, to be matched and probed, but
// the bytes of an announced one are pulled only when it is received or there is room for it.
import { Fifo } from '../base/fifo.js';
import { DEFAULT_PORT_CAPACITY } from '../base/limits.js';
import type { ProgressEngine } from '../core/progress.js';
import { type Address, type Frame, Kind } from '../wire/frame.js';
import { Form, formOf } from '../wire/payload.js';
import type { Entry } from './match-queue.js';
import type { Sender } from '../p2p/sender.js';
import type { Fetched, Receiver } from '../p2p/receiver.js';

export interface PortParts {
  readonly progress: ProgressEngine;
  readonly sender: Sender;
  readonly receiver: Receiver;
}

// Credit comes often at first, so that V8 has seen it by the time that it compiles a hot loop.
// Otherwise the first would make it start again, at a cost of 50 ms.
export const FIRST_CREDIT = 8 << 10;
const MAX_CREDIT = 1 << 29;

/** A message that arrived before its receive. */
export class UnexpectedMessage implements Entry {
  order = -1;
  /** Whether it counts against the capacity. */
  admitted = false;
  /** For one that was announced: its value once that has landed, and who waits for that. */
  fetched: Fetched | undefined = undefined;
  onFetched: ((fetched: Fetched) => void) | undefined = undefined;

  constructor(
    readonly source: number,
    readonly tag: number,
    readonly frame: Frame,
    readonly cost: number,
  ) {}
}

/** One sending thread's standing. */
class Account {
  /** The cost of its admitted letters. */
  held = 0;
  /** What has been received since it was last told. */
  owed = 0;
  /** How much that may be, if the capacity allows. */
  step = FIRST_CREDIT;
  /** Its announced letters that are not admitted, and some that have been received since. */
  readonly waiting = new Fifo<UnexpectedMessage>();
  reviewing = false;

  constructor(readonly sender: Address) {}
}

export class Admission {
  capacity = DEFAULT_PORT_CAPACITY;
  /** Set while the capacity is waived; see `overflow`. */
  overflowing = false;
  private accounts: Map<Address, Account> | undefined = undefined;
  private recent: Account | undefined = undefined;

  constructor(
    private readonly key: number,
    private readonly parts: PortParts,
  ) {}

  setCapacity(capacity: number): void {
    if (capacity === this.capacity) return;
    this.capacity = capacity;
    this.accounts?.forEach((account) => {
      this.settle(account);
      this.reviewLater(account);
    });
  }

  /** For a message that was received as it arrived. */
  pass(sender: Address, cost: number): void {
    const account = this.accountOf(sender);
    account.owed += cost;
    if (account.owed < account.step && account.owed < this.capacity / 4) return;
    account.step = Math.min(2 * account.step, MAX_CREDIT);
    this.settle(account);
  }

  hold(message: UnexpectedMessage): void {
    const account = this.accountOf(message.frame.source);
    if (formOf(message.frame) === Form.Rendezvous) {
      // Not at once: if its receive is about to be made, it can land in its final place.
      account.waiting.push(message);
      this.reviewLater(account);
    } else {
      message.admitted = true;
      account.held += message.cost;
    }
  }

  release(message: UnexpectedMessage): void {
    const account = this.accountOf(message.frame.source);
    if (message.admitted) account.held -= message.cost;
    if (account.waiting.size > 0) this.reviewLater(account);
    this.pass(account.sender, message.cost);
  }

  /** Admits everything from now on, if anything is held back: for a rank that receives no more. */
  overflow(): void {
    this.accounts?.forEach((account) => {
      if (account.waiting.size === 0) return;
      this.overflowing = true;
      this.reviewLater(account);
    });
  }

  /** Tells every sender what has been received. */
  settleAll(): void {
    this.accounts?.forEach((account) => account.owed > 0 && this.settle(account));
  }

  private accountOf(sender: Address): Account {
    const { recent } = this;
    if (recent !== undefined && recent.sender === sender) return recent;
    let account = this.accounts?.get(sender);
    if (!account) {
      (this.accounts ??= new Map()).set(sender, (account = new Account(sender)));
      if (this.capacity !== DEFAULT_PORT_CAPACITY) this.settle(account);
    }
    return (this.recent = account);
  }

  private settle(account: Account): void {
    const { progress, sender } = this.parts;
    const { owed } = account;
    account.owed = 0;
    if (!progress.ended)
      sender.send(account.sender, Kind.PortCredit, this.key, owed, this.capacity);
  }

  private reviewLater(account: Account): void {
    if (account.reviewing) return;
    account.reviewing = true;
    this.parts.progress.defer(() => this.review(account));
  }

  /** Admits the announced letters that there is room for. */
  private review(account: Account): void {
    account.reviewing = false;
    for (let message; (message = account.waiting.peek()); account.waiting.shift()) {
      if (message.order < 0) continue;
      const fits = account.held === 0 || account.held + message.cost <= this.capacity;
      if (!fits && !this.overflowing) return;
      account.held += message.cost;
      this.admit(message);
    }
  }

  private admit(message: UnexpectedMessage): void {
    message.admitted = true;
    this.parts.receiver.fetch(message.frame, 'own', (fetched) => {
      message.fetched = fetched;
      message.onFetched?.(fetched);
    });
  }
}
