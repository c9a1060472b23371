import type { Frame } from '../wire/frame.js';
import type { Operation } from './pending.js';
import type { Scheduler } from './scheduler.js';
import type { Transport } from './transport.js';

/** What a thread does, besides sending, that a replay checks. Recordings hold these numbers. */
export const Deed = {
  Receive: 0,
  Collective: 1,
  Window: 2,
  PartLock: 3,
  Yield: 4,
  Abort: 5,
  WouldBlock: 6,
  Timer: 7,
  Io: 8,
  Import: 9,
  External: 10,
  Stdin: 11,
  Job: 12,
  Failure: 13,
} as const;
export type Deed = (typeof Deed)[keyof typeof Deed];

/** A pump, as its scheduler sees it. */
export interface Driven {
  readonly dispatcher: { readonly arrivals: number; deliver(frame: Frame): void };
  readonly transport: Pick<Transport, 'lull' | 'isolated' | 'loopHasOtherWork'>;
  /** Nonzero in the synchronous part of a handler. */
  readonly handler: number;
  wake(): void;
  after(milliseconds: number, chore: () => void): unknown;
  absorb(): void;
  /** Takes in what has arrived, with no turn. If nothing has, sleeps for this long at most. */
  tend(milliseconds: number): void;
}

/** What the kernel tells and asks a scheduler that records or replays. One serves a whole thread. */
export interface Ordering extends Scheduler {
  /** Whether the turns come from a recording. What would bring one about then need not be done. */
  readonly dictates: boolean;
  /** Whether a `poll` has yet to take a turn. */
  readonly owesTurn: boolean;
  attach(pump: Driven): void;
  /** Drops the turns that have been offered. */
  detach(pump: Driven): void;

  /** Gives an operation its `ordinal`. Call for the same ones in every run, whatever the timing. */
  begin(operation: Operation<unknown>): void;
  act(deed: Deed): void;
  /** Whether an operation finishes within its call. */
  atOnce(live: boolean): boolean;
  /** Whether the UNSEEN turn that is being taken may go on as one of `operation`. */
  allows(operation: Operation<unknown>): boolean;
  /** The same, for a turn that fails it. */
  allowsRefusal(operation: Operation<unknown>, error: unknown): boolean;

  /** The cause of a visible frame's turn. */
  causeOf(frame: Frame): number;
  receiving(frame: Frame): void;
  /** A frame has arrived that is no turn. */
  overhear(frame: Frame): void;

  polled(): void;
  /** Before each step of a `wait()`. True if it is to throw, as it did when it was recorded. */
  givesUp(operation: Operation<unknown>): boolean;
  /** A `wait()` is about to sleep. Gives for how long it may. */
  lull(): number;
  /** The pump goes back to the event loop. */
  rested(): void;
}
