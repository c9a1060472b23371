import { LiveScheduler, type Scheduler } from '../kernel/scheduler.js';
import type { Journal } from './journal.js';

/** This thread's, if it is recorded or replayed. It is set before the program's own code runs. */
export let journal: Journal | undefined = undefined;

export function setJournal(own: Journal): void {
  journal = own;
}

export function newScheduler(): Scheduler {
  return journal ?? new LiveScheduler();
}
