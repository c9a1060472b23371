// The algorithms know nothing of transports. Each is a generator that sends through its link and
// yields what it waits for.
import type { NumericArray } from '../../wire/arrays.js';

export interface Link {
  readonly rank: number;
  readonly size: number;
  send(to: number, value: unknown): void;
  /** Sends without a copy, so the value's arrays must not change until `untilSent` or the end. */
  lend(to: number, value: unknown): void;
  /** Makes the next receive write its array into `into`, which it must fit. */
  receiveInto(into: NumericArray): void;
  /**
   * Makes the next receive write into `into` if the value is an array that fits. Otherwise the
   * value gets memory of its own.
   */
  tryReceiveInto(into: NumericArray | undefined): void;
  readonly untilSent: Pause;
}

/** A wait for a condition on this rank. It calls `resume` once the condition holds. */
export type Pause = (resume: () => void) => void;

/**
 * A collective algorithm. It yields a rank to receive that rank's next value, or a Pause to wait.
 */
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
    receiveInto: (into) => link.receiveInto(into),
    tryReceiveInto: (into) => link.tryReceiveInto(into),
    untilSent: link.untilSent,
  });
  for (let step = steps.next(); ;) {
    if (step.done) return step.value;
    step = steps.next(yield typeof step.value === 'number' ? members[step.value] : step.value);
  }
}
