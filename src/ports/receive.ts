import type { WaitReason } from '../core/wait-reason.js';
import { LoggedAction } from '../core/hooks.js';
import { Operation } from '../core/request.js';
import type { ProgressEngine } from '../core/progress.js';
import { fit, type NumericArray } from '../wire/arrays.js';
import { addressOf } from '../wire/frame.js';
import { ANY_SOURCE, ANY_TAG, type MatchEntry, type MatchQueue } from './match-queue.js';

/** What a receive gives. */
export interface Message<T> {
  /** The value that was sent. */
  readonly value: T;
  /** The sender's rank in the port's group. */
  readonly source: number;
  /** The tag that the message was sent with. */
  readonly tag: number;
}

/** What a report needs of a mailbox. */
export interface MailboxInfo {
  readonly title: string;
  /** The world rank of each member, unless its group is the world. */
  readonly members: readonly number[] | undefined;
}

export function receiveWaitReason(
  { title, members }: MailboxInfo,
  from: number,
  wanted: number,
  iterates = false,
): WaitReason {
  const source = from === ANY_SOURCE ? undefined : from;
  const tag = wanted === ANY_TAG ? undefined : wanted;
  const recv = `recv on ${title}${source === undefined ? '' : ` from ${source}`}${tag === undefined ? '' : `, tag ${tag}`}`;
  return {
    text: iterates ? `${recv}, in a loop that only close() ends` : recv,
    on: source === undefined ? undefined : addressOf(members?.[source] ?? source, 0),
    match: { port: title, source, tag },
  };
}

/** A receive at a mailbox. If it belongs to an iteration, it gives undefined when that ends. */
export class Receive extends Operation<Message<unknown> | undefined> implements MatchEntry {
  order = -1;

  constructor(
    progress: ProgressEngine,
    private readonly mailbox: MailboxInfo & { readonly receives: MatchQueue<Receive> },
    readonly source: number,
    readonly tag: number,
    private readonly into: NumericArray | undefined,
    readonly iterates: boolean,
  ) {
    super(progress);
    const { ordering } = progress;
    if (ordering === undefined || ordering.takesDirectly(this)) return;
    ordering.digest(source + (tag === ANY_TAG ? 0.5 : tag * 2 ** 21));
    ordering.act(LoggedAction.Receive);
    progress.begin(this);
  }

  /**
   * Called when a message matches. Returns the memory for it, if the receive has any. If this call
   * finishes the receive, the message is left for another.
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
    return this.waitReason().text;
  }

  override waitReason(): WaitReason {
    return receiveWaitReason(this.mailbox, this.source, this.tag, this.iterates);
  }
}
