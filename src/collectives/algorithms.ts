// The communication patterns, apart from any transport. Each is a generator that sends through
// its link and yields what it waits for.

export interface Link {
  readonly rank: number;
  readonly size: number;
  send(to: number, value: unknown): void;
}

/** Waits for something on this rank, and calls `resume` once it is so. */
export type Pause = (resume: () => void) => void;

/** Yielding a rank gives the next value from it. */
export type Algorithm<T> = Generator<number | Pause, T, unknown>;

/** Dissemination: ⌈log₂ size⌉ rounds. */
export function* barrier(link: Link): Algorithm<void> {
  const { rank, size } = link;
  for (let distance = 1; distance < size; distance *= 2) {
    link.send((rank + distance) % size, undefined);
    yield (rank + size - distance) % size;
  }
}

/**
 * Recursive doubling, for small values. `combine` is applied in rank order, and in the same
 * grouping on every rank.
 */
export function* allreduce<T>(
  link: Link,
  value: T,
  combine: (left: T, right: T) => T,
): Algorithm<T> {
  const { rank, size } = link;
  const players = 2 ** (31 - Math.clz32(size));
  // The first ranks pair up, so that a power of two remains.
  const pairs = size - players;
  const paired = rank < 2 * pairs;
  if (paired && rank % 2 === 0) {
    link.send(rank + 1, value);
    return (yield rank + 1) as T;
  }
  if (paired) value = combine((yield rank - 1) as T, value);
  const seat = paired ? rank >> 1 : rank - pairs;
  for (let bit = 1; bit < players; bit *= 2) {
    const other = seat ^ bit;
    const partner = other < pairs ? 2 * other + 1 : other + pairs;
    link.send(partner, value);
    const theirs = (yield partner) as T;
    value = other < seat ? combine(theirs, value) : combine(value, theirs);
  }
  if (paired) link.send(rank - 1, value);
  return value;
}
