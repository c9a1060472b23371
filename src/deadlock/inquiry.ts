// The frames by which threads ask each other how they stand. The application sees none of them.
import { setIdleTimeout } from '../core/clock.js';
import { isWhole } from '../p2p/receiver.js';
import type { MessagingWithPorts } from '../ports/table.js';
import { type Address, Kind } from '../wire/frame.js';
import { type Standing, standingOf } from './standing.js';

export const Topic = {
  /** Down the tree of ranks, and the answer up. */
  Count: 0,
  Tally: 1,
  /** Down the tree, and the answer to rank 0. */
  DescribeRank: 2,
  Rank: 3,
  /** To a pool thread, and the answer to its main thread. */
  DescribeThread: 4,
  Thread: 5,
} as const;
export type Topic = (typeof Topic)[keyof typeof Topic];

// By then a progress engine that has only answered has gone back to sleep.
const SETTLE_MS = 5;

export function tell(
  { sender, progress }: MessagingWithPorts,
  to: Address,
  topic: Topic,
  value?: unknown,
): void {
  if (!progress.ended) sender.send(to, Kind.Inquiry, 0, topic, value);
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

/** Runs `action` where `mayWake` can be asked. */
export function whenSettled({ progress }: MessagingWithPorts, action: () => void): void {
  if (progress.blocked) action();
  else setIdleTimeout(action, SETTLE_MS);
}

/** For a pool thread. */
export function answerInquiries(
  messaging: MessagingWithPorts,
  currentTask: () => Standing['task'],
): void {
  listen(messaging, (_topic, _value, source) =>
    whenSettled(messaging, () =>
      tell(messaging, source, Topic.Thread, { ...standingOf(messaging), task: currentTask() }),
    ),
  );
}
