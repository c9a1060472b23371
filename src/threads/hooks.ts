// The hooks through which recording and replay observe a rank's pool of threads.
import type { Address, Frame } from '../wire/frame.js';

/** What a pool thread lets its journal ask. */
export interface TaskSource {
  /** Asks the pool for the task that the recording has next. */
  want(source: Address, id: number): void;
  /** Tells a frame that was meant for an earlier thread with this address. */
  isStale(frame: Pick<Frame, 'kind' | 'source' | 'argument'>): boolean;
}

export interface ThreadHooks {
  /** On the main thread. Gives what the pool's threads need for journals of their own. */
  poolStarting(): object;
  poolStopped(): void;
  /** Whether this is a replay that does without a spawner's rank. */
  isAway(spawner: Address): boolean;

  /** On a pool thread, before it loads the program. */
  attachTasks(tasks: TaskSource): void;
  programLoaded(): void;
  taskStarting(isKillable: boolean): void;
}

/** This thread's, if it is recorded or replayed. */
export let threadHooks: ThreadHooks | undefined = undefined;

export function setThreadHooks(hooks: ThreadHooks): void {
  threadHooks = hooks;
}
