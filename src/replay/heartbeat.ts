// What a replayed thread reports to its launcher, which alone can see that all threads have
// stopped.
import { addon } from '../engine/addon.js';

export const HEARTBEAT_MS = 100;

export interface ReplayPosition {
  readonly time: number;
  /** What the log has next, and what the thread is doing instead. */
  readonly expected: string;
  readonly doing: string;
  /** Whether the next event is one that the thread receives, and not one that it performs. */
  readonly awaitsTurn: boolean;
}

/**
 * Why a thread may stall: its modules load, or other I/O is under way; it waits for another's use
 * of a lock or a window; or flow control holds it back.
 */
export type StallReason = 'I/O' | 'use' | 'flow';

export type ThreadReport = { readonly thread: string } & (
  | { readonly state: 'unborn' | 'running' }
  /** The thread has done all that its log holds, and still runs. */
  | { readonly state: 'spent'; readonly time: number }
  /** The thread has done all that its log holds, and waits. */
  | ({ readonly state: 'done' } & ReplayPosition)
  /**
   * Sent with every heartbeat while the thread waits. `stallReason` says why the wait need not be a
   * divergence.
   */
  | ({ readonly state: 'waiting'; readonly stallReason?: StallReason } & ReplayPosition)
  | { readonly state: 'diverged'; readonly text: string }
);

/** Gives a thread a name that is unique within its rank, over all the rank's jobs. */
export function nameOf(life: { job: number; generation: number; thread: number }): string {
  return life.thread === 0 ? '0' : `${life.thread}.${life.job}.${life.generation}`;
}

/**
 * The descriptor of the board: a small file through which the launcher answers. Every rank has it
 * open, and every thread maps it.
 */
export const BOARD_FD = 5;
export const BOARD_BYTES = 8;
/** The words of the board: a Cut, and how often flow control has stalled the job. */
export const Board = { Cut: 0, Stalls: 1 } as const;
/**
 * Where the replay is, relative to the time of --until (the cut). It passes that time only with a
 * debugger.
 */
export const Cut = { Ahead: 0, Reached: 1, Passed: 2 } as const;

export function mapBoard(file: number): Int32Array {
  return new Int32Array(addon().mapFile(file, BOARD_BYTES));
}
