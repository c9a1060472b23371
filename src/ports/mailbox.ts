// Matches the messages of one port, on one rank, with its receives.
import { failure } from '../base/errors.js';
import { Fifo } from '../base/fifo.js';
import { CLOSED_KEY } from '../core/direct.js';
import { type NumericArray } from '../wire/arrays.js';
import { type Frame } from '../wire/frame.js';
import { arrayLengthIn, costOf, Form, readElements } from '../wire/payload.js';
import { Admission, UnexpectedMessage, type PortParts } from './admission.js';
import { MatchQueue } from './match-queue.js';
import type { Message, Receive } from './receive.js';
import type { Fetched, StartFetch } from '../p2p/receiver.js';
import { copyInto } from '../p2p/receiver.js';

/** A receive that has its message, and finishes in a later turn. */
interface Delivery {
  readonly receive: Receive;
  /** Set once the message has been fetched. */
  message: (() => Message<unknown>) | undefined;
}

export class Mailbox {
  readonly unexpected = new MatchQueue<UnexpectedMessage>(false);
  readonly receives = new MatchQueue<Receive>(true);
  readonly admission: Admission;
  closed = false;
  /** The port's key while nothing waits here, so that a receive may take the next frame directly. */
  directKey = CLOSED_KEY;
  /** Names the port in errors and reports, as in `port "halo"`. */
  title = 'an anonymous port';
  members: readonly number[] | undefined = undefined;
  /** Receives finish in the order of their matches, so later ones queue behind these. */
  private readonly deliveries = new Fifo<Delivery>();

  constructor(
    private readonly key: number,
    private readonly parts: PortParts,
  ) {
    this.admission = new Admission(key, parts);
  }

  get isIdle(): boolean {
    return this.unexpected.size + this.receives.size + this.deliveries.size === 0;
  }

  arrive(frame: Frame): void {
    const source = frame.origin;
    const tag = frame.argument;
    if (this.closed) {
      const message = `rank ${source} sent a message to ${this.title}, which this rank has closed.`;
      throw failure('ERR_PORT_CLOSED', message);
    }
    const cost = costOf(frame);
    for (let receive; (receive = this.receives.find(source, tag)) !== undefined;) {
      this.receives.remove(receive);
      const target = receive.accept(frame.arrayKind, arrayLengthIn(frame));
      if (receive.finished) continue;
      this.admission.pass(frame.source, cost);
      if (frame.form !== Form.Rendezvous)
        return this.finish(receive, { value: this.read(frame, target), source, tag }, true);
      const value = this.parts.receiver.fetchAtOnce(frame, target);
      if (value === undefined) return this.fetchInOrder(frame, receive, target);
      return this.finish(receive, { value, source, tag }, true);
    }
    const waiting = new UnexpectedMessage(source, tag, frame.keep(), cost);
    this.directKey = CLOSED_KEY;
    this.unexpected.add(waiting);
    this.admission.hold(waiting);
  }

  /** Sets `directKey` if it may be set, and tells whether it is. */
  openDirect(): boolean {
    if (this.closed || !this.isIdle) return false;
    this.directKey = this.key;
    return true;
  }

  receive(receive: Receive): void {
    this.directKey = CLOSED_KEY;
    const waiting = this.unexpected.find(receive.source, receive.tag);
    if (waiting !== undefined) this.deliver(waiting, receive);
    else if (this.closed) this.refuse(receive);
    else this.receives.add(receive);
    this.admission.overflowing = false;
  }

  close(): void {
    this.closed = true;
    this.directKey = CLOSED_KEY;
    for (const receive of this.receives.entries()) if (receive.withdraw()) this.refuse(receive);
  }

  endIterations(): void {
    for (const receive of this.receives.entries()) {
      if (receive.iterates && receive.withdraw()) receive.succeed(undefined);
    }
  }

  private deliver(waiting: UnexpectedMessage, receive: Receive): void {
    const { frame, source, tag } = waiting;
    const target = receive.accept(frame.arrayKind, arrayLengthIn(frame));
    if (receive.finished) return;
    this.unexpected.remove(waiting);
    this.admission.release(waiting);
    const { progress, receiver } = this.parts;
    let value: unknown;
    if (frame.form !== Form.Rendezvous) value = this.read(frame, target);
    else if (waiting.admitted || !(value = receiver.fetchAtOnce(frame, target)))
      return this.deliverLater(waiting, receive, target);
    this.finish(receive, { value, source, tag }, progress.finishesAtOnce());
  }

  private deliverLater(
    waiting: UnexpectedMessage,
    receive: Receive,
    target: NumericArray | undefined,
  ): void {
    const { frame, source, tag, admitted } = waiting;
    const { progress, receiver } = this.parts;
    const start: StartFetch = (done) => {
      if (!admitted) this.fetch(frame, target, done);
      else if (waiting.fetched) done(waiting.fetched);
      else waiting.onFetched = done;
    };
    const open = (fetched: Fetched): Message<unknown> => {
      const value = fetched();
      if (!target || !admitted) return { value, source, tag };
      const front = copyInto(target, value as NumericArray);
      receiver.spares.give(value as NumericArray);
      return { value: front, source, tag };
    };
    if (progress.ordering !== undefined)
      return this.finish(receive, open(receiver.fetchNow(start)), progress.finishesAtOnce());
    const delivery: Delivery = { receive, message: undefined };
    this.deliveries.push(delivery);
    start((fetched) => this.ready(delivery, () => open(fetched)));
  }

  private read(frame: Frame, target: NumericArray | undefined): unknown {
    if (target === undefined) return this.parts.receiver.read(frame, 'own');
    readElements(frame, frame.arrayKind, target, arrayLengthIn(frame));
    return target;
  }

  private fetch(
    frame: Frame,
    target: NumericArray | undefined,
    done: (fetched: Fetched) => void,
  ): void {
    const { receiver, progress } = this.parts;
    try {
      if (target) receiver.fetchInto(frame, target, done);
      else receiver.fetch(frame, 'own', done);
    } catch (error) {
      // The message is lost and its sender waits, so the job cannot go on.
      progress.fault(error);
    }
  }

  private fetchInOrder(frame: Frame, receive: Receive, target: NumericArray | undefined): void {
    const tag = frame.argument;
    const source = frame.origin;
    this.parts.receiver.inOrder(
      frame,
      (fetched) => this.finish(receive, { value: fetched(), source, tag }, true),
      (done) => this.fetch(frame, target, done),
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
    this.parts.progress.schedule(receive, () => {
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
