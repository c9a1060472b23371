// The receiving side of one port on one rank.
//
// A sender keeps count of what we have not received, and only announces a message that would take
// that past our capacity. Every message is therefore here in order, to be matched and probed, but
// the bytes of an announced one are pulled only when it is received or there is room for it.
import { failure } from '../base/errors.js';
import { Fifo } from '../base/fifo.js';
import { DEFAULT_PORT_CAPACITY } from '../base/limits.js';
import { Operation } from '../kernel/pending.js';
import type { Pump } from '../kernel/pump.js';
import { copyArray, fit, type NumericArray } from '../wire/arrays.js';
import { addressOf, type Frame, Kind, rankOf } from '../wire/frame.js';
import { arrayKindIn, arrayLengthIn, costOf, Form, formOf, readElements } from '../wire/payload.js';
import { type Entry, MatchQueue } from './match-queue.js';
import type { Sender } from './sender.js';
import type { Landed, Unpacker } from './unpacker.js';

export interface Message<T> {
  readonly value: T;
  readonly source: number;
  readonly tag: number;
}

/** An iteration's receive gives undefined at its end. */
export class Receive extends Operation<Message<unknown> | undefined> implements Entry {
  order = -1;

  constructor(
    pump: Pump,
    private readonly queue: MatchQueue<Receive>,
    readonly source: number,
    readonly tag: number,
    readonly into: NumericArray | undefined,
    readonly iterates: boolean,
  ) {
    super(pump);
  }

  override withdraw(): boolean {
    if (this.order < 0) return false;
    this.queue.remove(this);
    return true;
  }
}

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

/** One sender's standing. */
class Account {
  /** The cost of its admitted letters. */
  held = 0;
  /** What has been received since it was last told. */
  owed = 0;
  /** Its announced letters that are not admitted, and some that have been received since. */
  readonly waiting = new Fifo<Letter>();
  reviewing = false;

  constructor(readonly rank: number) {}
}

export interface MailboxParts {
  readonly pump: Pump;
  readonly sender: Sender;
  readonly unpacker: Unpacker;
}

export class Mailbox {
  readonly letters = new MatchQueue<Letter>(false);
  readonly receives = new MatchQueue<Receive>(true);
  capacity = DEFAULT_PORT_CAPACITY;
  closed = false;
  /** For messages: `port "halo"`. */
  title = 'an anonymous port';
  private readonly accounts: Account[] = [];
  /** Set while the capacity is waived; see `overflow`. */
  private overflowing = false;
  /** Completions that wait for a turn. Later ones must not pass them. */
  private deferred = 0;

  constructor(
    readonly key: number,
    private readonly parts: MailboxParts,
  ) {}

  setCapacity(capacity: number): void {
    if (capacity === this.capacity) return;
    this.capacity = capacity;
    this.accounts.forEach((account) => {
      this.settle(account);
      this.reviewLater(account);
    });
  }

  arrive(frame: Frame): void {
    const source = rankOf(frame.source);
    const tag = frame.argument;
    if (this.closed) {
      const message = `rank ${source} sent a message to ${this.title}, which this rank has closed.`;
      throw failure('ERR_PORT_CLOSED', message);
    }
    const account = this.accounts[source] ?? this.open(source);
    const cost = costOf(frame);
    for (let receive; (receive = this.receives.find(source, tag)) !== undefined;) {
      this.receives.remove(receive);
      const target = targetFor(receive, frame);
      if (receive.finished) continue;
      if (formOf(frame) === Form.Announced) this.landInOrder(frame, receive, target);
      else this.finish(receive, { value: this.read(frame, target), source, tag }, true);
      return this.credit(account, cost);
    }
    const letter = new Letter(source, tag, frame.keep(), cost);
    this.letters.add(letter);
    if (formOf(frame) === Form.Announced) {
      // Not at once: if its receive is about to be made, it can land in its final place.
      account.waiting.push(letter);
      this.reviewLater(account);
    } else {
      letter.admitted = true;
      account.held += cost;
    }
  }

  receive(receive: Receive): void {
    const letter = this.letters.find(receive.source, receive.tag);
    if (letter !== undefined) this.hand(letter, receive);
    else if (this.closed) this.refuse(receive);
    else this.receives.add(receive);
    this.overflowing = false;
  }

  close(): void {
    this.closed = true;
    for (const receive of this.receives.entries()) {
      receive.withdraw();
      this.refuse(receive);
    }
  }

  endIterations(): void {
    for (const receive of this.receives.entries()) {
      if (receive.iterates && receive.withdraw()) receive.succeed(undefined);
    }
  }

  /** Admits everything until the next receive: for a rank that will not receive any more. */
  overflow(): void {
    this.accounts.forEach((account) => {
      if (account.waiting.size === 0) return;
      this.overflowing = true;
      this.reviewLater(account);
    });
  }

  /** Tells every sender what has been received. */
  settleAll(): void {
    this.accounts.forEach((account) => account.owed > 0 && this.settle(account));
  }

  private open(rank: number): Account {
    const account = (this.accounts[rank] = new Account(rank));
    if (this.capacity !== DEFAULT_PORT_CAPACITY) this.settle(account);
    return account;
  }

  private hand(letter: Letter, receive: Receive): void {
    const { pump, unpacker } = this.parts;
    const { frame, source, tag, admitted } = letter;
    const target = targetFor(receive, frame);
    if (receive.finished) return;
    const account = this.accounts[source];
    this.letters.remove(letter);
    if (admitted) account.held -= letter.cost;
    if (account.waiting.size > 0) this.reviewLater(account);
    this.credit(account, letter.cost);

    if (formOf(frame) !== Form.Announced) {
      const value = this.read(frame, target);
      return this.finish(receive, { value, source, tag }, pump.finishesAtOnce());
    }
    const done = (landed: Landed): void =>
      pump.schedule(receive, () => {
        let value = landed();
        if (target && admitted) {
          copyArray(target, value as NumericArray);
          unpacker.spares.give(value as NumericArray);
          value = target;
        }
        receive.succeed({ value, source, tag });
      });
    if (!admitted) this.land(frame, target, done);
    else if (letter.landed) done(letter.landed);
    else letter.onLanded = done;
  }

  private read(frame: Frame, target: NumericArray | undefined): unknown {
    if (target === undefined) return this.parts.unpacker.read(frame, 'own');
    readElements(frame, arrayKindIn(frame), target, target.length);
    return target;
  }

  private land(
    frame: Frame,
    target: NumericArray | undefined,
    done: (landed: Landed) => void,
  ): void {
    const { unpacker, pump } = this.parts;
    try {
      if (target) unpacker.landInto(frame, target, done);
      else unpacker.land(frame, 'own', done);
    } catch (error) {
      // The message is lost and its sender waits, so the job cannot go on.
      pump.fault(error);
    }
  }

  private landInOrder(frame: Frame, receive: Receive, target: NumericArray | undefined): void {
    const { source, argument: tag } = frame;
    const { lanes } = this.parts.pump.dispatcher;
    lanes.hold(source);
    this.land(frame, target, (landed) =>
      lanes.release(source, () =>
        this.finish(receive, { value: landed(), source: rankOf(source), tag }, true),
      ),
    );
  }

  private finish(receive: Receive, message: Message<unknown>, atOnce: boolean): void {
    if (atOnce && this.deferred === 0) return receive.succeed(message);
    this.deferred++;
    this.parts.pump.schedule(receive, () => {
      this.deferred--;
      receive.succeed(message);
    });
  }

  private refuse(receive: Receive): void {
    if (receive.iterates) return receive.succeed(undefined);
    receive.fail(failure('ERR_PORT_CLOSED', `${this.title} is closed, and no message is waiting.`));
  }

  private credit(account: Account, cost: number): void {
    account.owed += cost;
    if (account.owed >= this.capacity / 4) this.settle(account);
  }

  private settle(account: Account): void {
    const { rank, owed } = account;
    account.owed = 0;
    if (this.parts.pump.ended) return;
    this.parts.sender.send(
      addressOf(rank, 0),
      Kind.PortCredit,
      this.key,
      owed,
      this.capacity,
      false,
      Infinity,
    );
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
      if (account.held > 0 && account.held + letter.cost > this.capacity && !this.overflowing)
        return;
      account.held += letter.cost;
      this.admit(letter);
    }
  }

  private admit(letter: Letter): void {
    letter.admitted = true;
    this.land(letter.frame, undefined, (landed) => {
      letter.landed = landed;
      letter.onLanded?.(landed);
    });
  }
}

/** The part of its `into` that a frame fills. If that cannot be, fails the receive instead. */
function targetFor(receive: Receive, frame: Frame): NumericArray | undefined {
  if (receive.into === undefined) return undefined;
  try {
    return fit(receive.into, arrayKindIn(frame), arrayLengthIn(frame), '`into`');
  } catch (error) {
    receive.fail(error);
    return undefined;
  }
}
