// What one thread is waiting for.
import type { Channels } from '../collectives/channel.js';
import type { WaitReason } from '../core/wait-reason.js';
import { home } from '../locks/home.js';
import type { MessagingWithPorts } from '../ports/table.js';
import type { Address } from '../wire/frame.js';
import { hasUnreferencedWork } from './unreferenced.js';
import type { WaitAges } from './wait-ages.js';

const MAX_REASONS = 8;
const MAX_UNEXPECTED = 32;
const MAX_LOOKED_AT = 10_000;

export interface UnexpectedSummary {
  readonly port: string;
  readonly source: number;
  readonly tag: number;
}

/** What one thread waits for at one moment. It must survive JSON. */
export interface WaitSnapshot {
  readonly address: Address;
  /** 'running' means that the thread has not answered, so nothing more is known of it. */
  readonly state: 'blocked' | 'awaiting' | 'running';
  readonly reasons: readonly (WaitReason & { readonly count: number; readonly isLong?: boolean })[];
  /** Whether the thread has more waits than `reasons` lists. */
  readonly hasMore?: boolean;
  /** Whether a timer, I/O or a signal may end its wait. */
  readonly mayWake: boolean;
  /** A value that changes whenever the thread sends or receives. */
  readonly traffic?: string;
  /** Async handlers that have not finished. */
  readonly handlers?: number;
  /** Async handlers that its wait() holds up. */
  readonly heldHandlers?: number;
  /** Whether a large message is on its way to this thread. */
  readonly isReceiving?: boolean;
  // Only a pool thread has this field.
  readonly task?: { readonly name: string; readonly source: Address; readonly id: number };
  // Only a main thread has the fields below.
  readonly hasReturned?: boolean;
  /** The names of its async handlers, if one has gone on for long since main returned. */
  readonly lateHandlers?: readonly string[];
  /** Some of the messages that nobody has received. */
  readonly unexpected?: readonly UnexpectedSummary[];
  /** How many collectives it has called, for each of its groups. */
  readonly started?: readonly (readonly [group: string, count: number])[];
}

/**
 * The snapshots of each rank's threads. A rank that has not answered has undefined, and counts as
 * running.
 */
export type SnapshotsByRank = ReadonlyMap<number, readonly WaitSnapshot[] | undefined>;

export function running(address: Address): WaitSnapshot {
  return { address, state: 'running', reasons: [], mayWake: true };
}

/**
 * Whether something other than a frame may wake this thread. Call it within a wait(), or from a
 * timer.
 */
export function mayWake({ progress, activity, receiver }: MessagingWithPorts): boolean {
  if (progress.timers.size > 0 || activity.accesses > 0 || receiver.isPulling) return true;
  // No timer of Node's fires in a wait().
  return (
    !progress.blocked &&
    (!progress.isAsleep ||
      progress.signals > 0 ||
      progress.mayWakeByItself() ||
      hasUnreferencedWork())
  );
}

/**
 * Returns the first `most` items that differ in `keyOf`, each with the number of items that share
 * its key.
 */
function distinct<T>(
  items: Iterable<T>,
  keyOf: (item: T) => string,
  most: number,
): (T & { count: number })[] {
  const found = new Map<string, T & { count: number }>();
  let seen = 0;
  for (const item of items) {
    const key = keyOf(item);
    if (found.has(key)) found.get(key)!.count++;
    else if (key !== '') found.set(key, { ...item, count: 1 });
    if (found.size >= most || ++seen >= MAX_LOOKED_AT) break;
  }
  return [...found.values()];
}

export function* waitReasonsOf(
  { rank, portTable, caller }: MessagingWithPorts,
  channels?: Channels,
): Generator<WaitReason> {
  for (const group of channels?.list() ?? []) yield* group.waitReasons();
  yield* home.waitReasons(rank);
  yield* caller.waitReasons();
  yield* portTable.waitReasons();
}

export function handlerNames({ activity }: MessagingWithPorts): string[] {
  return distinct(activity.openHandlers, ({ service }) => service!.name, MAX_REASONS).map(
    ({ service }) => service!.name,
  );
}

export function snapshotOf(
  messaging: MessagingWithPorts,
  ages: WaitAges,
  channels?: Channels,
): WaitSnapshot {
  const { self: address, progress, portTable, activity } = messaging;
  const groups = channels?.list() ?? [];
  const unexpected = function* (): Generator<UnexpectedSummary> {
    for (const { title: port, unexpected: queue } of portTable.mailboxes())
      for (const { source, tag } of queue.entries()) yield { port, source, tag };
  };
  const reasons = distinct(waitReasonsOf(messaging, channels), ({ text }) => text, MAX_REASONS + 1);
  return {
    address,
    state: progress.blocked ? 'blocked' : 'awaiting',
    reasons: reasons
      .slice(0, MAX_REASONS)
      .map((reason) => ({ ...reason, waiter: undefined, isLong: ages.isLong(reason) })),
    hasMore: reasons.length > MAX_REASONS,
    mayWake: mayWake(messaging),
    traffic: [progress.dispatcher.arrivals, ...Object.values(activity.totals())].join(),
    isReceiving: messaging.receiver.isPulling,
    handlers: activity.handlers,
    heldHandlers: progress.blocked ? activity.awaitingHandlers : 0,
    unexpected: distinct(unexpected(), (message) => Object.values(message).join(), MAX_UNEXPECTED),
    started: groups.map(({ title, started }) => [title, started]),
  };
}

/** What the watchdog needs from the launcher. Only our own launcher has these methods. */
export interface StatusListener {
  /** `listener` is called when the user asks what the job is waiting for. */
  onStatusRequest?(listener: (answer: (snapshots: WaitSnapshot[]) => void) => void): void;
  /** Checks for a status request while the event loop is blocked. */
  poll?(): void;
  /** Tells the launcher that a wait has become long, so that it looks for a cycle. */
  onLongWait?(): void;
}
