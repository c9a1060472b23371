import type { Operation } from '../kernel/pending.js';
import { NOT_AN_ARRAY, type NumericArray } from '../wire/arrays.js';
import { arrayKindIn, arrayLengthIn } from '../wire/payload.js';
import type { PostOffice, Slot } from './post-office.js';
import { type Message, Receive } from './receive.js';

export interface Glimpse {
  source: number;
  tag: number;
  length?: number;
}

/** Where a thread collects its port messages. A rank's mailboxes are on its main thread. */
export interface Desk {
  receive(
    slot: Slot,
    source: number,
    tag: number,
    into: NumericArray | undefined,
    iterates: boolean,
  ): Operation<Message<unknown> | undefined>;
  probe(slot: Slot, source: number, tag: number): Glimpse | undefined;
  close(slot: Slot): void;
  setCapacity(slot: Slot, capacity: number): void;
}

/** The main thread's. */
export class MainDesk implements Desk {
  constructor(private readonly office: PostOffice) {}

  receive(
    { mailbox }: Slot,
    source: number,
    tag: number,
    into: NumericArray | undefined,
    iterates: boolean,
  ): Receive {
    const receive = new Receive(this.office.parts.pump, mailbox, source, tag, into, iterates);
    this.office.receive(mailbox, receive);
    return receive;
  }

  probe(slot: Slot, source: number, tag: number): Glimpse | undefined {
    const found = glimpse(slot, source, tag);
    if (found) return found;
    // As in MPI, a loop of probes makes progress by itself.
    this.office.parts.pump.poll();
    return glimpse(this.office.slotOf(slot.key), source, tag);
  }

  close(slot: Slot): void {
    slot.mailbox.close();
  }

  setCapacity(slot: Slot, capacity: number): void {
    slot.mailbox.intake.setCapacity(capacity);
  }
}

export function glimpse(slot: Slot, from: number, wanted: number): Glimpse | undefined {
  const letter = slot.mailbox.letters.find(from, wanted);
  if (!letter) return undefined;
  const { source, tag, frame } = letter;
  if (arrayKindIn(frame) === NOT_AN_ARRAY) return { source, tag };
  return { source, tag, length: arrayLengthIn(frame) };
}
