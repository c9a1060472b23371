// What the job's own code asks of recording and replay. A plain run loads no more of them than this.
import type { Outcome } from '../base/outcome.js';
import type { Journal } from '../replay/journal.js';

export interface JobHooks {
  readonly journal: Journal;
  /** Gives what `look` finds out about where the job runs or, in a replay, what it found. */
  surroundings<T>(look: () => T): T;
  /** Logs or replays an `external`. Returns false, having done nothing, within unlogged code. */
  external(read: () => unknown, settle: (outcome: Outcome) => void): boolean;
}

/** This thread's, if it is recorded or replayed. */
export let jobHooks: JobHooks | undefined = undefined;

export function setJobHooks(hooks: JobHooks): void {
  jobHooks = hooks;
}
