import { Fifo } from '../base/fifo.js';
import type { Operation } from '../core/request.js';
import type { Cell } from './cell.js';
import { home } from './home.js';

export interface Sleeper extends Operation<void> {
  /** Unique within this thread, and among the earlier threads with its number. */
  readonly ticket: number;
  wake(notified: boolean): void;
}

/** This thread's sleepers on shared conditions, by ticket; the condition itself for one that has gone. */
const enlisted = new Map<number, Sleeper | Sleepers>();

/** Takes a Notified notice. */
export function wakeSleeper(ticket: number): void {
  const found = enlisted.get(ticket);
  enlisted.delete(ticket);
  if (found instanceof Sleepers) found.notify(1);
  else if (found) home.progress.play(found);
}

/** Who waits on one condition, in order: a list of ours, or once it is shared the addon's. */
export class Sleepers {
  private order: Fifo<Sleeper> | undefined = undefined;
  private local: Set<Sleeper> | undefined = undefined;

  constructor(private readonly cell: Cell) {}

  get isShared(): boolean {
    return this.cell.lot !== undefined;
  }

  /** Puts a notification before the waking that it causes, in a replay too. */
  meet(): void {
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

  /** False if its notification is already on its way. */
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
