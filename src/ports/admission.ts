// Flow control for one port: how much it holds from each sender.
//
// A sender keeps count of what we have not received, and uses rendezvous for a message that would
// take that past our capacity. Every message is therefore here in order, to be matched and probed,
// but the bytes of such a message are pulled only when it is received or there is room for it.
import { Fifo } from '../base/fifo.js';
import { DEFAULT_PORT_CAPACITY } from '../base/limits.js';
import { ReceiveAccount } from '../p2p/credits.js';
import type { Messaging } from '../p2p/messaging.js';
import type { Fetched } from '../p2p/receiver.js';
import type { Address, Frame } from '../wire/frame.js';
import { Form } from '../wire/payload.js';
import type { MatchEntry } from './match-queue.js';

export type PortParts = Pick<
  Messaging,
  'progress' | 'sender' | 'receiver' | 'credits' | 'backlog' | 'activity'
>;

/** A message that arrived before its receive. */
export class UnexpectedMessage implements MatchEntry {
  order = -1;
  /** Whether it counts against the capacity. */
  admitted = false;
  /** For a rendezvous: the value once it has been fetched, and the callback that waits for it. */
  fetched: Fetched | undefined = undefined;
  onFetched: ((fetched: Fetched) => void) | undefined = undefined;

  constructor(
    readonly source: number,
    readonly tag: number,
    readonly frame: Frame,
    readonly cost: number,
  ) {}
}

/** What a port has from one sending thread. */
class Account extends ReceiveAccount {
  /** The cost of its admitted messages. */
  held = 0;
  /** The sender's rendezvous requests that are not admitted, and some that have been received since. */
  readonly waiting = new Fifo<UnexpectedMessage>();
  reviewing = false;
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
      account.setCapacity(capacity);
      this.parts.credits.grant(account);
      this.reviewLater(account);
    });
  }

  /** Credits the sender for a message that has been received. */
  pass(sender: Address, cost: number): void {
    const account = this.recent?.source === sender ? this.recent : this.accountOf(sender);
    if ((account.owed += cost) >= account.dueAt) this.parts.credits.grantDue(account);
  }

  hold(message: UnexpectedMessage): void {
    const account = this.accountOf(message.frame.source);
    if (message.frame.form === Form.Rendezvous) {
      // The fetch is deferred: if a receive is about to be made, the value can go straight to its
      // final place.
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
    this.pass(account.source, message.cost);
  }

  /**
   * Waives the capacity if any message is held back. It is for a rank that will receive no more.
   */
  overflow(): void {
    this.accounts?.forEach((account) => {
      if (account.waiting.size === 0) return;
      this.overflowing = true;
      this.reviewLater(account);
    });
  }

  /** Sends every sender the credit that it is owed. */
  settleAll(): void {
    this.accounts?.forEach((account) => account.owed > 0 && this.parts.credits.grant(account));
  }

  accountOf(sender: Address): Account {
    const { recent } = this;
    if (recent !== undefined && recent.source === sender) return recent;
    let account = this.accounts?.get(sender);
    if (!account) {
      (this.accounts ??= new Map()).set(
        sender,
        (account = new Account(this.key, sender, this.capacity)),
      );
      if (this.capacity !== DEFAULT_PORT_CAPACITY) this.parts.credits.grant(account);
    }
    return (this.recent = account);
  }

  private reviewLater(account: Account): void {
    if (account.reviewing) return;
    account.reviewing = true;
    this.parts.progress.defer(() => this.review(account));
  }

  /** Admits the rendezvous requests that there is room for. */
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
