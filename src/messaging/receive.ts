import { Deed } from '../kernel/ordering.js';
import { Operation } from '../kernel/pending.js';
import type { Pump } from '../kernel/pump.js';
import { journal } from '../replay/current.js';
import { fit, type NumericArray } from '../wire/arrays.js';
import { ANY_SOURCE, ANY_TAG, type Entry, type MatchQueue } from './match-queue.js';

export interface Message<T> {
  readonly value: T;
  readonly source: number;
  readonly tag: number;
}

export function describeReceive(port: string, source: number, tag: number): string {
  const from = source === ANY_SOURCE ? '' : ` from rank ${source}`;
  return `recv on ${port}${from}${tag === ANY_TAG ? '' : ` with tag ${tag}`}`;
}

/** A receive at a mailbox. An iteration's gives undefined at its end. */
export class Receive extends Operation<Message<unknown> | undefined> implements Entry {
  order = -1;

  constructor(
    pump: Pump,
    private readonly mailbox: { readonly receives: MatchQueue<Receive>; readonly title: string },
    readonly source: number,
    readonly tag: number,
    private readonly into: NumericArray | undefined,
    readonly iterates: boolean,
  ) {
    super(pump);
    if (journal === undefined) return;
    journal.digest(source + (tag === ANY_TAG ? 0.5 : tag * 2 ** 21));
    journal.act(Deed.Receive);
    pump.begin(this);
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
    this.mailbox.receives.remove(this);
    return true;
  }

  override describe(): string {
    return describeReceive(this.mailbox.title, this.source, this.tag);
  }
}
