import { Fifo } from '../base/fifo.js';
import type { Operation } from '../core/request.js';
import type { Cell } from './cell.js';
import { home } from './home.js';

export interface Sleeper extends Operation<void> {
  /** Unique within this thread, and among the earlier threads with its number. */
  readonly ticket: number;
  wake(notified: boolean): void;
}

/**
 * This thread's sleepers on shared conditions, by ticket. A sleeper that has given up is replaced
 * by its list, which passes the notification on.
 */
const enlisted = new Map<number, Sleeper | Sleepers>();

/** Handles a Notified notice. */
export function wakeSleeper(ticket: number): void {
  const found = enlisted.get(ticket);
  enlisted.delete(ticket);
  if (found instanceof Sleepers) found.notify(1);
  else if (found) home.progress.play(found);
}

/**
 * The waiters of one condition, in order. The list is local until the condition is shared, and then
 * the parking lot's.
 */
export class Sleepers {
  private order: Fifo<Sleeper> | undefined = undefined;
  private local: Set<Sleeper> | undefined = undefined;

  constructor(private readonly cell: Cell) {}

  get isShared(): boolean {
    return this.cell.lot !== undefined;
  }

  /**
   * Logs a use of the condition, so that a replay too orders a notification before the wake-up that
   * it causes.
   */
  logUse(): void {
    if (this.cell.isOrdered) this.cell.inOrder(() => {});
  }

  add(sleeper: Sleeper): void {
    const { lot, shared } = this.cell;
    if (lot) {
      if (home.progress.ordering?.isReplaying) return;
      enlisted.set(sleeper.ticket, sleeper);
      lot.enlist(shared!.id, sleeper.ticket);
    } else {
      (this.local ??= new Set()).add(sleeper);
      (this.order ??= new Fifo()).push(sleeper);
    }
  }

  /** Removes a sleeper. Returns false if its notification is already on its way. */
  remove(sleeper: Sleeper): boolean {
    const { lot, shared } = this.cell;
    if (lot) return lot.delist(shared!.id, sleeper.ticket) && enlisted.delete(sleeper.ticket);
    const { local, order } = this;
    if (local?.delete(sleeper) && order!.size > 2 * local.size + 16)
      order!.retain((each) => local.has(each));
    return true;
  }

  /** Removes a sleeper, and passes a notification that is on its way to somebody else. */
  discard(sleeper: Sleeper): void {
    if (!this.remove(sleeper) && !home.progress.ordering?.isReplaying)
      enlisted.set(sleeper.ticket, this);
  }

  notify(count: number): void {
    const { cell } = this;
    if (cell.hasParked) cell.lot?.notify(cell.shared!.id, count);
    for (let sleeper; count > 0 && (sleeper = this.order?.shift());) {
      if (!this.local!.delete(sleeper)) continue;
      sleeper.wake(true);
      count--;
    }
  }

  share(): void {
    const { local } = this;
    this.local = this.order = undefined;
    local?.forEach((sleeper) => this.add(sleeper));
  }
}
