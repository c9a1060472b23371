// How a port receives, which differs between the main thread and a spawned thread.

import type { Operation } from '../core/request.js';
import { NOT_AN_ARRAY, type NumericArray } from '../wire/arrays.js';
import { arrayLengthIn } from '../wire/payload.js';
import type { PortTable, PortState } from './table.js';
import { type Message, Receive } from './receive.js';

export interface ProbeResult {
  source: number;
  tag: number;
  length?: number;
}

/** Where a thread collects its port messages. A rank's mailboxes are on its main thread. */
export interface ReceiveBackend {
  receive(
    state: PortState,
    source: number,
    tag: number,
    into: NumericArray | undefined,
    iterates: boolean,
  ): Operation<Message<unknown> | undefined>;
  probe(state: PortState, source: number, tag: number): ProbeResult | undefined;
  close(state: PortState): void;
  setCapacity(state: PortState, capacity: number): void;
}

/** Receives for the main thread, which owns the port table and so can match directly. */
export class MainThreadBackend implements ReceiveBackend {
  constructor(private readonly portTable: PortTable) {}

  receive(
    { mailbox }: PortState,
    source: number,
    tag: number,
    into: NumericArray | undefined,
    iterates: boolean,
  ): Receive {
    const receive = new Receive(
      this.portTable.parts.progress,
      mailbox,
      source,
      tag,
      into,
      iterates,
    );
    this.portTable.receive(mailbox, receive);
    return receive;
  }

  probe(state: PortState, source: number, tag: number): ProbeResult | undefined {
    const found = probeUnexpected(state, source, tag);
    if (found) return found;
    // A loop of probes makes progress by itself, as in MPI.
    this.portTable.parts.progress.poll();
    return probeUnexpected(this.portTable.stateOf(state.key), source, tag);
  }

  close(state: PortState): void {
    state.mailbox.close();
  }

  setCapacity(state: PortState, capacity: number): void {
    state.setCapacity(capacity);
  }
}

export function probeUnexpected(
  state: PortState,
  from: number,
  wanted: number,
): ProbeResult | undefined {
  const message = state.mailbox.unexpected.find(from, wanted);
  if (!message) return undefined;
  const { source, tag, frame } = message;
  if (frame.arrayKind === NOT_AN_ARRAY) return { source, tag };
  return { source, tag, length: arrayLengthIn(frame) };
}
