// What one port holds from each sender.
//
// A sender keeps count of what we have not received, and only announces a message that would take
// that past our capacity. Every message is therefore here in order, to be matched and probed, but
// the bytes of an announced one are pulled only when it is received or there is room for it.
import { Fifo } from '../base/fifo.js';
import { DEFAULT_PORT_CAPACITY } from '../base/limits.js';
import type { Pump } from '../kernel/pump.js';
import { type Address, type Frame, Kind } from '../wire/frame.js';
import { Form, formOf } from '../wire/payload.js';
import type { Entry } from './match-queue.js';
import type { Sender } from './sender.js';
import type { Landed, Unpacker } from './unpacker.js';

export interface PortParts {
  readonly pump: Pump;
  readonly sender: Sender;
  readonly unpacker: Unpacker;
}

// Credit comes often at first, so that V8 has seen it by the time that it compiles a hot loop.
// Otherwise the first would make it start again, at a cost of 50 ms.
export const FIRST_CREDIT = 8 << 10;
const MOST_CREDIT = 1 << 29;

/** A message that arrived before its receive. */
export class Letter implements Entry {
  order = -1;
  /** Whether it counts against the capacity. */
  admitted = false;
  /** For one that was announced: its value once that has landed, and who waits for that. */
  landed: Landed | undefined = undefined;
  onLanded: ((landed: Landed) => void) | undefined = undefined;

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
  readonly waiting = new Fifo<Letter>();
  reviewing = false;

  constructor(readonly sender: Address) {}
}

export class Intake {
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
    account.step = Math.min(2 * account.step, MOST_CREDIT);
    this.settle(account);
  }

  hold(letter: Letter): void {
    const account = this.accountOf(letter.frame.source);
    if (formOf(letter.frame) === Form.Announced) {
      // Not at once: if its receive is about to be made, it can land in its final place.
      account.waiting.push(letter);
      this.reviewLater(account);
    } else {
      letter.admitted = true;
      account.held += letter.cost;
    }
  }

  release(letter: Letter): void {
    const account = this.accountOf(letter.frame.source);
    if (letter.admitted) account.held -= letter.cost;
    if (account.waiting.size > 0) this.reviewLater(account);
    this.pass(account.sender, letter.cost);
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
    const { pump, sender } = this.parts;
    const { owed } = account;
    account.owed = 0;
    if (!pump.ended) sender.send(account.sender, Kind.PortCredit, this.key, owed, this.capacity);
  }

  private reviewLater(account: Account): void {
    if (account.reviewing) return;
    account.reviewing = true;
    this.parts.pump.later(() => this.review(account));
  }

  /** Admits the announced letters that there is room for. */
  private review(account: Account): void {
    account.reviewing = false;
    for (let letter; (letter = account.waiting.peek()); account.waiting.shift()) {
      if (letter.order < 0) continue;
      const fits = account.held === 0 || account.held + letter.cost <= this.capacity;
      if (!fits && !this.overflowing) return;
      account.held += letter.cost;
      this.admit(letter);
    }
  }

  private admit(letter: Letter): void {
    letter.admitted = true;
    this.parts.unpacker.land(letter.frame, 'own', (landed) => {
      letter.landed = landed;
      letter.onLanded?.(landed);
    });
  }
}
