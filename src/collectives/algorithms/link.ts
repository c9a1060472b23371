// The algorithms know nothing of transports. Each is a generator that sends through its link and
// yields what it waits for.
import type { NumericArray } from '../../wire/arrays.js';

export interface Link {
  readonly rank: number;
  readonly size: number;
  send(to: number, value: unknown): void;
  /** Sends without a copy, so the value's arrays must not change until `untilSent` or the end. */
  lend(to: number, value: unknown): void;
  /** Puts the next value that is waited for in `into`. */
  aim(into: NumericArray): void;
  /**
   * Lands the next value in `into` if it is an array that fits. Otherwise the value gets memory of its own.
   */
  prefer(into: NumericArray | undefined): void;
  readonly untilSent: Pause;
}

/** Waits for something on this rank, and calls `resume` once it is so. */
export type Pause = (resume: () => void) => void;

/** Yielding a rank gives the next value from it. */
export type Algorithm<T> = Generator<number | Pause, T, unknown>;

/** Runs an algorithm among some of a link's ranks, this one included. */
export function* among<T>(
  link: Link,
  members: readonly number[],
  algorithm: (link: Link) => Algorithm<T>,
): Algorithm<T> {
  const steps = algorithm({
    rank: members.indexOf(link.rank),
    size: members.length,
    send: (to, value) => link.send(members[to], value),
    lend: (to, value) => link.lend(members[to], value),
    aim: (into) => link.aim(into),
    prefer: (into) => link.prefer(into),
    untilSent: link.untilSent,
  });
  for (let step = steps.next(); ;) {
    if (step.done) return step.value;
    step = steps.next(yield typeof step.value === 'number' ? members[step.value] : step.value);
  }
}
