// The hooks through which recording and replay observe locks and counters.
import type { Operation } from '../core/request.js';
import type { ChoicePoint } from '../core/scheduler.js';
import type { Order } from '../engine/order.js';

export interface LockHooks {
  /** Performs `action` as the next use of something that threads share. */
  touch<T>(order: Order, action: () => T): T;
  /**
   * Logs or checks an attempt to acquire. A failed attempt does not count as a use. `due` says that
   * it succeeded in the recorded run. For a `waiter`, only success is an event, and makes this its
   * turn.
   */
  attempt(order: Order, take: (due: boolean) => boolean, waiter?: Operation<unknown>): boolean;
  /** A waiter has got a lock that no other thread shares, which makes this its turn. */
  granted(waiter: Operation<unknown>): void;
  answer(point: ChoicePoint, live: boolean): boolean;
  /** Called with each result that the program reads from a counter. */
  counterRead(value: unknown): void;
}

/** This thread's hooks, if it is recorded or replayed. */
export let lockHooks: LockHooks | undefined = undefined;

export function setLockHooks(hooks: LockHooks): void {
  lockHooks = hooks;
}
