/**
 * Goes through the events of several threads, each in its order, and gives none before `isReady`
 * allows, which is asked anew as others are given. Where none is ready, as only a damaged trace can
 * have it, one is given all the same.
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
