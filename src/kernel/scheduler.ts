import { Fifo } from '../base/fifo.js';
import type { Address } from '../wire/frame.js';

/** Something that the application will see happen: a message, a completion, a timeout. */
export interface Turn {
  /** The sender's address, or minus the serial of the operation. The same in every run. */
  readonly cause: number;
  take(): void;
}

/** The questions whose answer depends on timing. */
export const Question = {
  /** Did an operation finish within the call? */
  AtOnce: 0,
  /** Does a `yield` go on waiting for arrivals? */
  KeepYielding: 1,
  /** Is the backlog too long for another message? */
  Backlog: 2,
  /** Can a lock, a permit or a count be acquired now? */
  Available: 3,
  /** What does a shared counter hold? */
  Counter: 4,
  /** Was a request to another thread withdrawn before that thread got to it? */
  Withdrawn: 5,
  /** Does a task's spawner still want it? */
  Wanted: 6,
} as const;
export type Question = (typeof Question)[keyof typeof Question];

/**
 * Makes every choice that depends on timing. A thread's behaviour is a function of the turns that
 * its scheduler takes, where it takes them, and the answers that it gives.
 */
export interface Scheduler {
  /** Whether a frame that has just arrived is the next turn. If not, it is kept and offered. */
  takes(source: Address): boolean;
  offer(turn: Turn): void;
  /** One of the offered turns, if it is time for one. */
  next(): Turn | undefined;
  /** `live` is the answer as things stand. */
  answer<T extends boolean | number>(question: Question, live: T): T;
}

/** Takes what comes. */
export class LiveScheduler implements Scheduler {
  private readonly ready = new Fifo<Turn>();

  takes(): boolean {
    return true;
  }

  offer(turn: Turn): void {
    this.ready.push(turn);
  }

  next(): Turn | undefined {
    return this.ready.shift();
  }

  answer<T>(_question: Question, live: T): T {
    return live;
  }
}
