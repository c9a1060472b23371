/**
 * Merges the events of several threads, keeping each thread's order. An event is yielded only once
 * `isReady` accepts it, and is tested again as others are yielded. If no event is ready, which
 * happens only in a damaged trace, one is yielded anyway.
 */
export function* inCausalOrder<T>(
  threads: readonly (readonly T[])[],
  isReady: (event: T) => boolean,
): Generator<[thread: number, event: T]> {
  const next = threads.map(() => 0);
  let left = [...threads.keys()];
  for (let isStuck = false; left.length > 0;) {
    let hasMoved = false;
    for (const thread of left) {
      const events = threads[thread];
      while (next[thread] < events.length && (isStuck || isReady(events[next[thread]]))) {
        [isStuck, hasMoved] = [false, true];
        yield [thread, events[next[thread]++]];
      }
    }
    isStuck = !hasMoved;
    left = left.filter((thread) => next[thread] < threads[thread].length);
  }
}
