// Matches the messages of one port, on one rank, with its receives.
import { failure } from '../base/errors.js';
import { Fifo } from '../base/fifo.js';
import { type NumericArray } from '../wire/arrays.js';
import { type Frame, originOf } from '../wire/frame.js';
import { arrayKindIn, arrayLengthIn, costOf, Form, formOf, readElements } from '../wire/payload.js';
import { Intake, Letter, type PortParts } from './intake.js';
import { MatchQueue } from './match-queue.js';
import type { Message, Receive } from './receive.js';
import type { Landed, Landing } from './unpacker.js';
import { copyInto } from './unpacker.js';

/** A receive that has its message, and finishes in a later turn. */
interface Delivery {
  readonly receive: Receive;
  /** Set once the message has landed. */
  message: (() => Message<unknown>) | undefined;
}

export class Mailbox {
  readonly letters = new MatchQueue<Letter>(false);
  readonly receives = new MatchQueue<Receive>(true);
  readonly intake: Intake;
  closed = false;
  /** For messages: `port "halo"`. */
  title = 'an anonymous port';
  members: readonly number[] | undefined = undefined;
  /** Receives finish in the order of their matches, so later ones queue behind these. */
  private readonly deliveries = new Fifo<Delivery>();

  constructor(
    key: number,
    private readonly parts: PortParts,
  ) {
    this.intake = new Intake(key, parts);
  }

  get isIdle(): boolean {
    return this.letters.size + this.receives.size + this.deliveries.size === 0;
  }

  arrive(frame: Frame): void {
    const source = originOf(frame);
    const tag = frame.argument;
    if (this.closed) {
      const message = `rank ${source} sent a message to ${this.title}, which this rank has closed.`;
      throw failure('ERR_PORT_CLOSED', message);
    }
    const cost = costOf(frame);
    for (let receive; (receive = this.receives.find(source, tag)) !== undefined;) {
      this.receives.remove(receive);
      const target = receive.accept(arrayKindIn(frame), arrayLengthIn(frame));
      if (receive.finished) continue;
      this.intake.pass(frame.source, cost);
      if (formOf(frame) === Form.Announced) return this.landInOrder(frame, receive, target);
      return this.finish(receive, { value: this.read(frame, target), source, tag }, true);
    }
    const letter = new Letter(source, tag, frame.keep(), cost);
    this.letters.add(letter);
    this.intake.hold(letter);
  }

  receive(receive: Receive): void {
    const letter = this.letters.find(receive.source, receive.tag);
    if (letter !== undefined) this.hand(letter, receive);
    else if (this.closed) this.refuse(receive);
    else this.receives.add(receive);
    this.intake.overflowing = false;
  }

  close(): void {
    this.closed = true;
    for (const receive of this.receives.entries()) if (receive.withdraw()) this.refuse(receive);
  }

  endIterations(): void {
    for (const receive of this.receives.entries()) {
      if (receive.iterates && receive.withdraw()) receive.succeed(undefined);
    }
  }

  private hand(letter: Letter, receive: Receive): void {
    const { frame, source, tag } = letter;
    const target = receive.accept(arrayKindIn(frame), arrayLengthIn(frame));
    if (receive.finished) return;
    this.letters.remove(letter);
    this.intake.release(letter);
    if (formOf(frame) === Form.Announced) return this.handLater(letter, receive, target);
    const message = { value: this.read(frame, target), source, tag };
    this.finish(receive, message, this.parts.pump.finishesAtOnce());
  }

  private handLater(letter: Letter, receive: Receive, target: NumericArray | undefined): void {
    const { frame, source, tag, admitted } = letter;
    const { pump, unpacker } = this.parts;
    const start: Landing = (done) => {
      if (!admitted) this.land(frame, target, done);
      else if (letter.landed) done(letter.landed);
      else letter.onLanded = done;
    };
    const open = (landed: Landed): Message<unknown> => {
      const value = landed();
      if (!target || !admitted) return { value, source, tag };
      const front = copyInto(target, value as NumericArray);
      unpacker.spares.give(value as NumericArray);
      return { value: front, source, tag };
    };
    if (pump.ordering !== undefined)
      return this.finish(receive, open(unpacker.landNow(start)), pump.finishesAtOnce());
    const delivery: Delivery = { receive, message: undefined };
    this.deliveries.push(delivery);
    start((landed) => this.ready(delivery, () => open(landed)));
  }

  private read(frame: Frame, target: NumericArray | undefined): unknown {
    if (target === undefined) return this.parts.unpacker.read(frame, 'own');
    readElements(frame, arrayKindIn(frame), target, arrayLengthIn(frame));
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
    const tag = frame.argument;
    const source = originOf(frame);
    this.parts.unpacker.inOrder(
      frame,
      (landed) => this.finish(receive, { value: landed(), source, tag }, true),
      (done) => this.land(frame, target, done),
    );
  }

  private finish(receive: Receive, message: Message<unknown>, atOnce: boolean): void {
    if (atOnce && this.deliveries.size === 0) return receive.succeed(message);
    const delivery: Delivery = { receive, message: undefined };
    this.deliveries.push(delivery);
    this.ready(delivery, () => message);
  }

  private ready(delivery: Delivery, message: () => Message<unknown>): void {
    delivery.message = message;
    if (delivery === this.deliveries.peek()) this.scheduleFirst();
  }

  private scheduleFirst(): void {
    const { receive, message } = this.deliveries.peek() ?? {};
    if (!receive || !message) return;
    this.parts.pump.schedule(receive, () => {
      this.deliveries.shift();
      this.scheduleFirst();
      receive.succeed(message());
    });
  }

  private refuse(receive: Receive): void {
    if (receive.iterates) return receive.succeed(undefined);
    receive.fail(failure('ERR_PORT_CLOSED', `${this.title} is closed, and no message is waiting.`));
  }
}
