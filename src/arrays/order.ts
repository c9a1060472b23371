// Keeps a group's calls in the order in which they were made. One array operation consists of
// several collectives, and those of two operations could otherwise interleave differently on each
// member.
import type { Group } from 'inuktitut';

interface Queue {
  /** Resolves when the latest `inOrder` call has ended. Undefined if none is unfinished. */
  last: Promise<unknown> | undefined;
  /** The unfinished calls of `inOrderWithoutCollectives`. */
  readonly exchanges: Set<Promise<unknown>>;
}

const queues = new WeakMap<Group, Queue>();

function queueOf(group: Group): Queue {
  return (
    queues.get(group) ?? queues.set(group, { last: undefined, exchanges: new Set() }).get(group)!
  );
}

/** @internal */
export function isIdle(group: Group): boolean {
  const { last, exchanges } = queueOf(group);
  return last === undefined && exchanges.size === 0;
}

/** @internal Runs `steps` after all of the group's earlier calls: at once, if there are none. */
export function inOrder<T>(group: Group, steps: () => Promise<T>): Promise<T> {
  const queue = queueOf(group);
  const result = isIdle(group)
    ? steps()
    : Promise.all([queue.last, ...queue.exchanges]).then(steps);
  const forget = (): unknown => queue.last === ended && (queue.last = undefined);
  const ended: Promise<unknown> = (queue.last = result.then(forget, forget));
  // The caller gets a new promise, since a rejection of `result` now counts as handled and would go
  // unreported.
  return result.then();
}

/**
 * @internal Runs `steps`, which use no collective, after the group's calls to `inOrder`. Several such calls
 * run at the same time.
 */
export function inOrderWithoutCollectives(group: Group, steps: () => Promise<void>): Promise<void> {
  const { last, exchanges } = queueOf(group);
  const result = last ? last.then(steps) : steps();
  const forget = (): unknown => exchanges.delete(ended);
  const ended: Promise<unknown> = result.then(forget, forget);
  exchanges.add(ended);
  return result.then();
}
