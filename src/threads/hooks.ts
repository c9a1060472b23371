// The hooks through which recording and replay observe a rank's pool of threads.
import type { Address, Frame } from '../wire/frame.js';

/** What the journal of a pool thread may ask of that thread's runner. */
export interface TaskSource {
  /** Asks the pool for the task that the recording has next. */
  want(source: Address, id: number): void;
  /** Whether a frame was meant for an earlier thread with this address. */
  isStale(frame: Pick<Frame, 'kind' | 'source' | 'argument'>): boolean;
}

export interface ThreadHooks {
  /** Called on the main thread. Returns what the pool's threads need for journals of their own. */
  poolStarting(): object;
  poolStopped(): void;
  /** Whether this is a replay in which the spawner's rank does not run. */
  isAway(spawner: Address): boolean;

  /** Called on a pool thread, before it loads the program. */
  attachTasks(tasks: TaskSource): void;
  programLoaded(): void;
  taskStarting(isKillable: boolean): void;
}

/** This thread's hooks, if it is recorded or replayed. */
export let threadHooks: ThreadHooks | undefined = undefined;

export function setThreadHooks(hooks: ThreadHooks): void {
  threadHooks = hooks;
}
