// The Mapper of a world or a group.
import { type Mapper, type Pending, service, type World } from '../job/api.js';
import { whenFinished } from '../job/runtime.js';
import { checkRequest, startMap, startStream } from './map.js';
import type { Workers } from './scheduler.js';
import { Slots } from './slots.js';
import { ResultStream } from './stream.js';

/** The worlds of the applications that have opened pools. Such a rank runs no inputs itself. */
export const poolHosts = new WeakSet<World>();

/** How many threads a rank has for a map. Undefined if it takes no part. */
export const THREADS = service('inuktitut.map.threads', (_: void, { world }) =>
  poolHosts.has(world) ? undefined : world.threads,
);

/**
 * Finds the workers for a map. Each rank's slots are added when it answers, so a rank whose main
 * thread is busy delays nothing.
 */
export function workersOf(world: World, members: readonly number[]): Workers {
  const slots = new Slots();
  const withoutThreads = new Set<number>();
  const add = (rank: number, threads: number | undefined): void => {
    if (threads === 0) withoutThreads.add(rank);
    if (threads !== undefined) slots.add(rank, Math.max(threads, 1));
  };
  // A caller without pool threads takes part only if it is alone, since it could hand out no
  // batches while it ran an input.
  if (world.threads > 0 || members.length === 1) add(world.rank, world.threads);
  for (const rank of members) {
    if (rank === world.rank) continue;
    whenFinished(
      world.call(rank, THREADS),
      (threads) => add(rank, threads),
      (error) => slots.failUsers(error),
    );
  }
  return { world, slots, withoutThreads, release: (rank) => slots.release(rank) };
}

export function groupMapper(world: World, members: readonly number[]): Mapper {
  return {
    map<R>(given: unknown, inputs: unknown, options?: object) {
      const request = checkRequest('map', given, inputs, options);
      return startMap(workersOf(world, members), request) as Pending<R[]>;
    },
    mapStream<R>(given: unknown, inputs: unknown, options?: object) {
      const request = checkRequest('mapStream', given, inputs, options);
      return new ResultStream<R>(request.options.ordered !== false, (stream) =>
        startStream(workersOf(world, members), request, stream),
      );
    },
  };
}
