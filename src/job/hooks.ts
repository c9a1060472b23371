// The hooks through which src/job/ uses recording and replay. A plain run loads only this file of
// them.
import type { Outcome } from '../base/outcome.js';
import type { Journal } from '../replay/journal.js';

export interface JobHooks {
  readonly journal: Journal;
  /**
   * Returns the facts about the job's environment that `look` reads or, in a replay, those that
   * were recorded.
   */
  surroundings<T>(look: () => T): T;
  /** Logs or replays an `external`. Returns false, having done nothing, within unlogged code. */
  external(read: () => unknown, settle: (outcome: Outcome) => void): boolean;
}

/** This thread's hooks, if it is recorded or replayed. */
export let jobHooks: JobHooks | undefined = undefined;

export function setJobHooks(hooks: JobHooks): void {
  jobHooks = hooks;
}
