// The credit ledger, for posts and for every port.
//
// A sender counts what it has sent, and the receiver gives that back as credit once it has dealt with
// it. What a sender does when it is short of credit is policy: see post-flow.ts and ports/table.ts.
import type { ProgressEngine } from '../core/progress.js';
import { type Address, addressOf, type Frame, Kind, rankOf } from '../wire/frame.js';
import { numberIn } from '../wire/payload.js';
import type { Activity } from './activity.js';
import type { Sender } from './sender.js';

/** The key of the accounts for posts. A port's accounts have the port's key. */
export const POSTS = 0;

// Credit is sent often at first, so that V8 has seen that path before it compiles a hot loop.
// Otherwise the first credit would deoptimize the loop, at a cost of 50 ms.
const FIRST_STEP = 8 << 10;
// This keeps the counts within V8's small integers.
const MAX_STEP = 1 << 29;

/** What this thread has sent to one rank under one key. */
export abstract class SendAccount {
  readonly address: Address;
  /** The cost of the messages that no credit has come back for. */
  outstanding = 0;

  constructor(rank: number) {
    this.address = addressOf(rank, 0);
  }

  /**
   * Called when `outstanding` has fallen by `amount`. `capacity` is the receiver's, or minus its
   * `pause`.
   */
  abstract credited(amount: number, capacity: number): void;
}

/** What this thread has received from one other thread under one key. */
export class ReceiveAccount {
  /** The cost of what has been dealt with since the sender was last told. Negative after an advance. */
  owed = 0;
  /** Once `owed` has reached this, call `Credits.grantDue`. */
  dueAt = 0;
  /** All the credit that has been given. */
  granted = 0;
  step = FIRST_STEP;
  capacity = 0;
  /** Unless this is 0, the sender is told to pause: see relay-flow.ts. */
  pause = 0;

  constructor(
    readonly key: number,
    readonly source: Address,
    capacity: number,
  ) {
    this.setCapacity(capacity);
  }

  setCapacity(capacity: number): void {
    this.capacity = capacity;
    this.dueAt = Math.min(this.step, Math.ceil(capacity / 4));
  }
}

export class Credits {
  private readonly accounts = new Map<number, SendAccount[]>();

  constructor(
    private readonly progress: ProgressEngine,
    private readonly sender: Pick<Sender, 'send'>,
    private readonly activity: Activity,
  ) {
    progress.dispatcher.on(Kind.Credit, (frame) => this.take(frame));
  }

  /** Gives the list, by rank, in which the caller keeps its accounts for a key. */
  open<A extends SendAccount>(key: number): A[] {
    const accounts: A[] = [];
    this.accounts.set(key, accounts);
    return accounts;
  }

  close(key: number): void {
    this.accounts.delete(key);
  }

  grantDue(account: ReceiveAccount): void {
    account.step = Math.min(2 * account.step, MAX_STEP);
    account.setCapacity(account.capacity);
    this.grant(account);
  }

  /**
   * Sends the credit that is owed, plus `advance`. The frame also carries the capacity or the
   * pause.
   */
  grant(account: ReceiveAccount, advance = 0): void {
    const { key, source, capacity, pause } = account;
    const amount = account.owed + advance;
    account.owed -= amount;
    account.granted += amount;
    if (this.progress.ended) return;
    // Credit for posts finishes operations, so quiescence must wait for it.
    if (key === POSTS) this.activity.cause(source, 1);
    this.sender.send(source, Kind.Credit, key, amount, pause > 0 ? -pause : capacity);
  }

  private take(frame: Frame): void {
    if (frame.key === POSTS) this.activity.happened++;
    const account = this.accounts.get(frame.key)?.[rankOf(frame.source)];
    if (!account) return;
    // Some of the credit may be meant for an earlier thread with our address.
    const amount = Math.min(frame.argument, account.outstanding);
    account.outstanding -= amount;
    account.credited(amount, numberIn(frame, 0));
  }
}
