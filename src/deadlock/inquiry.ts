// The frames by which threads ask each other what they are waiting for. The application sees none
// of them.
import { unlogged } from '../base/loader.js';
import { setIdleTimeout } from '../core/clock.js';
import { tracer } from '../core/trace-hooks.js';
import type { WaitReason } from '../core/wait-reason.js';
import { isWhole } from '../p2p/receiver.js';
import type { MessagingWithPorts } from '../ports/table.js';
import { type Address, addressOf, Kind } from '../wire/frame.js';
import { type WaitSnapshot, snapshotOf, waitReasonsOf } from './wait-snapshot.js';
import { searchForUnreferencedWork } from './unreferenced.js';
import { WaitAges } from './wait-ages.js';

export const Topic = {
  /** Count asks for the frame counts, down the tree of ranks. Tally is the answer, up the tree. */
  Count: 0,
  Tally: 1,
  /**
   * DescribeRank asks for wait snapshots, down the tree, and says whether to search the heaps. Rank
   * is the answer, to rank 0.
   */
  DescribeRank: 2,
  Rank: 3,
  /**
   * DescribeThread asks a pool thread for its wait snapshot, and says whether to search its heap.
   * Thread is the answer, to its main thread.
   */
  DescribeThread: 4,
  Thread: 5,
  /**
   * LongWait reports a long wait. Under a foreign launcher it goes to rank 0, which sends
   * DescribeWaits to each rank. Waits is the answer.
   */
  LongWait: 6,
  DescribeWaits: 7,
  Waits: 8,
  /** A warning for rank 0, which prints it once for all ranks. */
  Warning: 9,
} as const;
export type Topic = (typeof Topic)[keyof typeof Topic];

// After this long, a progress engine that woke only to answer an inquiry has gone back to sleep.
const SETTLE_MS = 5;
// How often to wait that long. A crowded machine takes longer, and an engine that has traffic never
// sleeps.
const SETTLE_TRIES = 10;

export function tell(
  { sender, progress }: MessagingWithPorts,
  to: Address,
  topic: Topic,
  value?: unknown,
): void {
  if (!progress.ended) sender.send(to, Kind.Inquiry, 0, topic, value);
}

const printed = new Set<string>();

export function warnOnce(text: string): void {
  if (!printed.has(text))
    unlogged(() => process.getBuiltinModule('node:fs').writeSync(2, `inuk: ${text}\n`));
  printed.add(text);
}

export function listen(
  { progress, receiver }: MessagingWithPorts,
  take: (topic: Topic, value: never, source: Address) => void,
): void {
  progress.dispatcher.on(Kind.Inquiry, (frame) => {
    const { argument, source } = frame;
    const pass = (value: unknown): void => take(argument as Topic, value as never, source);
    if (isWhole(frame)) pass(receiver.read(frame, 'own'));
    else receiver.fetch(frame, 'own', (fetched) => pass(fetched()));
  });
}

/**
 * Runs `action` once the thread is blocked or asleep, so that `mayWake` is meaningful. With
 * `searches`, the heap is searched first.
 */
export function whenSettled(
  { progress }: MessagingWithPorts,
  searches: boolean,
  action: () => void,
): void {
  if (progress.blocked) return action();
  const whenAsleep = (then: () => void, tries = SETTLE_TRIES): unknown =>
    setIdleTimeout(
      () => (progress.isAsleep || tries === 1 ? then() : whenAsleep(then, tries - 1)),
      SETTLE_MS,
    );
  whenAsleep(() => {
    if (!searches) return action();
    searchForUnreferencedWork();
    // The inspector leaves an immediate behind, which would count as work of the application.
    whenAsleep(action);
  });
}

/** Makes a pool thread answer inquiries and report its long waits. */
export function answerInquiries(
  messaging: MessagingWithPorts,
  currentTask: () => WaitSnapshot['task'],
): void {
  const { progress, rank } = messaging;
  const reasons = (): Iterable<WaitReason> => waitReasonsOf(messaging);
  const ages = new WaitAges(messaging, reasons, () =>
    tell(messaging, addressOf(rank, 0), Topic.LongWait),
  );
  tracer?.explainWaits(reasons);
  progress.onBlocked = () => (ages.lookIfDue(), tracer?.flushIfDue());
  listen(messaging, (_topic, searches: boolean, source) =>
    whenSettled(messaging, searches, () => {
      tell(messaging, source, Topic.Thread, {
        ...snapshotOf(messaging, ages),
        task: currentTask(),
      });
    }),
  );
}
