// The hooks through which recording and replay observe the progress engine.
import type { Frame } from '../wire/frame.js';
import type { Direct } from './direct.js';
import type { Operation } from './request.js';
import { LiveScheduler, type Scheduler } from './scheduler.js';
import type { Timers } from './timers.js';
import type { Transport } from './transport.js';

/** What a thread does, besides sending, that a replay checks. Recordings hold these numbers. */
export const LoggedAction = {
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
export type LoggedAction = (typeof LoggedAction)[keyof typeof LoggedAction];

/** A progress engine, as its scheduler sees it. */
export interface Driven {
  readonly dispatcher: { readonly arrivals: number; deliver(frame: Frame): void };
  readonly transport: Pick<Transport, 'pollResult' | 'isolated' | 'loopHasOtherWork'>;
  /** Nonzero in the synchronous part of a handler. */
  readonly handler: number;
  readonly timers: Pick<Timers, 'nextDeadline' | 'advance'>;
  wake(): void;
  after(milliseconds: number, work: () => void): unknown;
  drainControlFrames(): void;
  /** Drives the engine within a call, as `wait()` does. */
  stepUntil(isOver: () => boolean): void;
  /**
   * Handles a frame that has arrived, with no turn. If there is none, sleeps for at most this long.
   */
  waitForProgress(milliseconds: number): void;
}

/** What the core tells and asks a scheduler that records or replays. One serves a whole thread. */
export interface Ordering extends Scheduler {
  /**
   * Whether the turns come from a recording. If so, callers may skip the work that would trigger a
   * turn.
   */
  readonly isReplaying: boolean;
  /** Whether a `poll` has yet to take a turn. */
  readonly owesTurn: boolean;
  /** The turns that wait, where there is a direct path. */
  readonly ready?: { readonly size: number };
  /** Gives the direct path that this thread is to use in place of the transport's. */
  directFor(transport: Transport): Direct | undefined;
  attach(progress: Driven): void;
  /** Drops the turns that have been offered. */
  detach(progress: Driven): void;

  /**
   * Gives an operation its `ordinal`. Every run must call this for the same operations, whatever
   * the timing.
   */
  begin(operation: Operation<unknown>): void;
  act(action: LoggedAction): void;
  /** Adds a value to the hash by which a replay checks that the program does the same. */
  digest(value: unknown): void;
  /**
   * Ends the log, because what follows is caused from outside the program and cannot be replayed.
   */
  close(): void;
  /**
   * Called as a receive begins. Returns true in a replay if the recorded run took its message by a
   * direct call. The message has then been delivered, and the receive is no event of its own.
   */
  takesDirectly(receive: Operation<unknown>): boolean;
  /** Whether an operation finishes within its call. */
  atOnce(live: boolean): boolean;
  /** Whether the current HIDDEN turn may become the turn that completes `operation`. */
  allows(operation: Operation<unknown>): boolean;
  /** Whether a turn may now fail the operation with this error. */
  allowsRefusal(operation: Operation<unknown>, error: unknown): boolean;

  /** The cause of a visible frame's turn. */
  causeOf(frame: Frame): number;
  receiving(frame: Frame): void;
  /** Called for each control frame, whose arrival is not a turn. */
  overhear(frame: Frame): void;

  /** An operation has been given a timeout. */
  timeoutSet(milliseconds: number): void;
  polled(): void;
  /**
   * Called before each step of a `wait()`. True if that must throw now, as it did in the recorded
   * run.
   */
  givesUp(operation: Operation<unknown>): boolean;
  /** Called before a `wait()` sleeps. Returns the most milliseconds that it may sleep. */
  beforeSleep(): number;
  /** Called when the progress engine returns to the event loop. */
  rested(): void;
}

let threadOrdering: Ordering | undefined;

/** Makes this thread one that is recorded or replayed. Call it before the program's code runs. */
export function setOrdering(ordering: Ordering): void {
  threadOrdering = ordering;
}

/** Gives the scheduler itself if it records or replays, and otherwise undefined. */
export function orderingOf(scheduler: Scheduler): Ordering | undefined {
  return scheduler === threadOrdering ? threadOrdering : undefined;
}

/** The scheduler for a new progress engine of this thread. */
export function newScheduler(): Scheduler {
  return threadOrdering ?? new LiveScheduler();
}
