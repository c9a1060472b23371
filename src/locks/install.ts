// Connects a thread's locks to its job, and revives the locks that arrive in messages.

import { failure } from '../base/errors.js';
import type { ParkingLot } from '../engine/addon.js';
import type { ProgressEngine } from '../core/progress.js';
import { malformed } from '../wire/bytes.js';
import { Kind } from '../wire/frame.js';
import { sharedCell } from './cell.js';
import { Condition } from './condition.js';
import { AtomicCounter, CountDown, Semaphore } from './counting.js';
import { home } from './home.js';
import { Mutex, RwLock } from './mutex.js';
import { embeddedLots, ONLY_COUNTERS, type Shareable } from './shareable.js';
import { wakeSleeper } from './sleepers.js';

const CLASSES = new Map<string, new (count: number) => Shareable>(
  Object.entries({ Mutex, RwLock, Condition, Semaphore, CountDown, AtomicCounter }),
);

/** Lets this thread's locks reach the other threads of its rank, until `home.leave`. */
export function installLocks(
  progress: ProgressEngine,
  lot: ParkingLot,
  thread: number,
  ticketBase: number,
): void {
  home.enter(progress, lot, thread, ticketBase);
  progress.dispatcher.on(Kind.Wake, (frame) => sharedCell(frame.key)?.waiters?.review());
  progress.dispatcher.on(Kind.Notified, ({ argument }) =>
    progress.scheduleHidden(() => wakeSleeper(argument)),
  );
}

/** The lock that arrived inside a value. */
export function reviveLock(state: unknown, lot = home.lot!): object {
  const [kind, id] = state as [string, number];
  if (embeddedLots.has(lot) && kind !== 'AtomicCounter') {
    lot.lend(id, false);
    throw failure('ERR_NOT_CLONEABLE', `a ${kind} has arrived, but ${ONLY_COUNTERS}.`);
  }
  let facade = sharedCell(id, lot)?.facade;
  if (!facade) {
    const type = CLASSES.get(kind);
    if (!type) throw malformed();
    const lock = (facade = new type(0));
    lock.cell.bind(lot.open(id), lot);
    lock.moved(false);
  }
  lot.lend(id, false);
  return facade;
}
