import { Fifo } from '../base/fifo.js';
import type { Address } from '../wire/frame.js';

/** The cause of a turn in which, as a rule, the application sees nothing. */
export const HIDDEN = -1;

/** Something that happens to a thread: a message, a completion, a timeout. */
export interface Turn {
  /** The sender's address, or HIDDEN minus the `ordinal` of the operation. */
  readonly cause: number;
  take(): void;
}

/**
 * The questions whose answers depend on timing, and are usually no. Recordings hold these numbers.
 */
export const ChoicePoint = {
  /** Is the backlog too long for another message? */
  Backlog: 0,
  /** Was a request to another thread withdrawn before that thread got to it? */
  Withdrawn: 1,
  /** Has the spawner of a task cancelled it? */
  Unwanted: 2,
  /** Has the holder of a lock died? */
  Broken: 3,
  /** Is a lock that this thread does not hold free? */
  Free: 4,
  /**
   * Is the job quiescent? If so, the answer is one more than the number of handlers and threads
   * that wait.
   */
  Still: 5,
  /** How many threads are left at the end of the job? */
  Leftover: 6,
  /** How did a call of fs/promises end? */
  FileCall: 7,
  /** Has this rank's part changed, in a window that has a remote rank as a member? */
  Written: 8,
  /** Has an asynchronous function of Node's thrown within its call? */
  Threw: 9,
  /** Does a write to a socket have to wait? */
  WriteWaits: 10,
} as const;
export type ChoicePoint = (typeof ChoicePoint)[keyof typeof ChoicePoint];

/**
 * Makes every choice that depends on timing. A thread's behaviour is a function of the turns that
 * its scheduler takes, where it takes them, and the answers that it gives.
 */
export interface Scheduler {
  /** Whether a frame that has just arrived is the next turn. If not, it is kept and offered. */
  takes(source: Address): boolean;
  offer(turn: Turn): void;
  /** Removes and returns one of the offered turns, if one is due. */
  next(): Turn | undefined;
  /**
   * Answers a choice point. `live` is the answer in this run, which a replay replaces with the
   * logged one.
   */
  answer<T extends boolean | number>(point: ChoicePoint, live: T): T;
}

/** The scheduler of a plain run, which takes turns in the order in which they come. */
export class LiveScheduler implements Scheduler {
  readonly ready = new Fifo<Turn>();

  takes(): boolean {
    return true;
  }

  offer(turn: Turn): void {
    this.ready.push(turn);
  }

  next(): Turn | undefined {
    return this.ready.shift();
  }

  answer<T>(_point: ChoicePoint, live: T): T {
    return live;
  }
}
