// Where threads wait for locks, by the rules of native/threads/parking_lot.h.
// test/engine/hub-rules.test.ts holds the two to the same answers.
import { BROKEN, LockWord, type ParkingLot, type SharedLock } from '../addon.js';
import { now } from '../../core/clock.js';
import { Kind } from '../../wire/frame.js';
import type { Router } from './batch.js';

const HEIR_AFTER_MS = 1;
const PASS_OVER_AFTER_MS = 8;

class Lock {
  readonly words: Int32Array;
  /** The parked threads. `woken` is when one was woken, if it has not parked again. */
  readonly waiters = new Map<number, { since: number; woken?: number }>();
  sleepers: { thread: number; ticket: number }[] = [];
  readonly notified = new Set<number>();
  readonly readers = new Map<number, number>();
  /** How many handles each thread has on the lock. Handles in transit count under thread -1. */
  readonly handles = new Map<number, number>();

  constructor(
    readonly id: number,
    readonly memory: SharedArrayBuffer,
  ) {
    this.words = new Int32Array(memory);
  }

  /** The thread that has waited so long that it gets the lock next, or -1. */
  get heir(): number {
    return Atomics.load(this.words, LockWord.Heir) - 1;
  }

  isHeldBy(thread: number): boolean {
    return Atomics.load(this.words, LockWord.State) === -1 - thread;
  }
}

function change(counts: Map<number, number>, thread: number, by: number): void {
  const count = (counts.get(thread) ?? 0) + by;
  if (count === 0) counts.delete(thread);
  else counts.set(thread, count);
}

export interface HubLot extends Omit<ParkingLot, 'create'> {
  /** Registers a lock that the thread has made. */
  add(id: number, memory: SharedArrayBuffer): void;
  /** Gives up one of the thread's handles on a lock, which its garbage collector has taken. */
  drop(id: number): void;
}

export class HubParkingLot {
  private readonly locks = new Map<number, Lock>();

  constructor(private readonly router: Router) {}

  /** The parking lot as one thread sees it. */
  viewFor(self: number): HubLot {
    const find = (id: number): Lock => this.locks.get(id)!;
    const open = (id: number): SharedLock => (
      this.hold(find(id), self, 1),
      { id, memory: find(id).memory }
    );
    return {
      add: (id, memory) => void (this.locks.set(id, new Lock(id, memory)), open(id)),
      open,
      drop: (id) => this.hold(find(id), self, -1),
      lend: (id, up) => this.hold(find(id), -1, up ? 1 : -1),
      park: (id, microseconds) => this.park(find(id), self, microseconds / 1000),
      leave: (id) => this.leave(find(id), self),
      wake: (id) => this.wakeAll(find(id)),
      passOver: (id) => this.passOver(find(id)),
      countReader: (id, up) => change(find(id).readers, self, up ? 1 : -1),
      enlist(id, ticket) {
        find(id).sleepers.push({ thread: self, ticket });
        Atomics.store(find(id).words, LockWord.Parked, 1);
      },
      delist(id, ticket) {
        const { sleepers } = find(id);
        const index = sleepers.findIndex((each) => each.thread === self && each.ticket === ticket);
        return index >= 0 && sleepers.splice(index, 1).length > 0;
      },
      notify: (id, count) => this.notify(find(id), count),
      abandon: () => this.abandon(self),
    };
  }

  /** Abandons the locks of a thread that has ended, and drops its handles. */
  forget(thread: number): void {
    this.abandon(thread);
    for (const lock of this.locks.values())
      this.hold(lock, thread, -(lock.handles.get(thread) ?? 0));
  }

  private hold(lock: Lock, thread: number, by: number): void {
    change(lock.handles, thread, by);
    if (lock.handles.size === 0) this.locks.delete(lock.id);
  }

  private park(lock: Lock, thread: number, waited: number): void {
    const since = now() - waited;
    lock.waiters.delete(thread);
    const heirIsOlder = (lock.waiters.get(lock.heir)?.since ?? Infinity) <= since;
    if (waited >= HEIR_AFTER_MS && !heirIsOlder)
      Atomics.store(lock.words, LockWord.Heir, thread + 1);
    lock.waiters.set(thread, { since });
    Atomics.store(lock.words, LockWord.Parked, 1);
  }

  private passOver(lock: Lock): void {
    const waiter = lock.waiters.get(lock.heir);
    if (!waiter) return;
    if (waiter.woken === undefined) this.wake(lock, lock.heir);
    else if (now() - waiter.woken >= PASS_OVER_AFTER_MS) this.leave(lock, lock.heir);
  }

  private notify(lock: Lock, count: number): void {
    for (const { thread, ticket } of lock.sleepers.splice(0, count)) {
      lock.notified.add(thread);
      this.router.notify(thread, Kind.Notified, 0, ticket);
    }
    Atomics.store(lock.words, LockWord.Parked, Number(lock.sleepers.length > 0));
  }

  private abandon(thread: number): void {
    for (const lock of this.locks.values()) {
      if (lock.readers.delete(thread) || lock.isHeldBy(thread))
        Atomics.store(lock.words, LockWord.State, BROKEN);
      lock.sleepers = lock.sleepers.filter((sleeper) => sleeper.thread !== thread);
      // The thread may have died with a notification that another could have used.
      if (lock.notified.delete(thread)) this.notify(lock, 1);
      this.leave(lock, thread);
      // The thread may have died between releasing any lock and waking its waiters.
      if (lock.waiters.size > 0) this.wakeAll(lock);
    }
  }

  private wakeAll(lock: Lock): void {
    Atomics.store(lock.words, LockWord.Parked, 0);
    for (const [thread, { woken }] of lock.waiters)
      if (woken === undefined) this.wake(lock, thread);
  }

  private wake(lock: Lock, thread: number): void {
    lock.waiters.get(thread)!.woken = now();
    this.router.notify(thread, Kind.Wake, lock.id);
  }

  private leave(lock: Lock, thread: number): void {
    lock.waiters.delete(thread);
    if (lock.heir !== thread) return;
    Atomics.store(lock.words, LockWord.Heir, 0);
    // Waiters that deferred to this thread may be able to go on, unless it has just taken the lock
    // exclusively.
    if (!lock.isHeldBy(thread)) this.wakeAll(lock);
  }
}
