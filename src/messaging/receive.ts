import { Operation } from '../kernel/pending.js';
import type { Pump } from '../kernel/pump.js';
import { fit, type NumericArray } from '../wire/arrays.js';
import type { Entry, MatchQueue } from './match-queue.js';

export interface Message<T> {
  readonly value: T;
  readonly source: number;
  readonly tag: number;
}

/** A receive at a mailbox. An iteration's gives undefined at its end. */
export class Receive extends Operation<Message<unknown> | undefined> implements Entry {
  order = -1;

  constructor(
    pump: Pump,
    private readonly queue: MatchQueue<Receive>,
    readonly source: number,
    readonly tag: number,
    private readonly into: NumericArray | undefined,
    readonly iterates: boolean,
  ) {
    super(pump);
  }

  /**
   * Called when a message matches: gives the memory for it, if the receive has any. One that has
   * finished after this does not take the message.
   */
  accept(arrayKind: number, length: number): NumericArray | undefined {
    if (this.into === undefined) return undefined;
    try {
      return fit(this.into, arrayKind, length, '`into`');
    } catch (error) {
      this.fail(error);
      return undefined;
    }
  }

  override withdraw(): boolean {
    if (this.order < 0) return false;
    this.queue.remove(this);
    return true;
  }
}
