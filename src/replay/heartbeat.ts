// What a thread of a replay tells its launcher, which alone can see that all have come to a stop.
import { addon } from '../engine/addon.js';

export const HEARTBEAT_MS = 100;

export interface ReplayPosition {
  readonly time: number;
  /** What the log has next, and what the thread is doing instead. */
  readonly expected: string;
  readonly doing: string;
  /** Whether that is something that comes to it, and not something that it does. */
  readonly awaitsTurn: boolean;
}

/**
 * Why a thread stalls: its modules load, or other I/O is under way; it waits for another's use of a lock or a
 * window; or flow control holds it back.
 */
export type StallReason = 'I/O' | 'use' | 'flow';

export type ThreadReport = { readonly thread: string } & (
  | { readonly state: 'unborn' | 'running' }
  /** The thread has done all that its log holds, and still runs. */
  | { readonly state: 'spent'; readonly time: number }
  /** The thread has done all that its log holds, and waits. */
  | ({ readonly state: 'done' } & ReplayPosition)
  /** Sent on every beat while it lasts. `stallReason` is why that need not be a divergence. */
  | ({ readonly state: 'waiting'; readonly stallReason?: StallReason } & ReplayPosition)
  | { readonly state: 'diverged'; readonly text: string }
);

/** Tells the threads of a rank apart, over all its jobs. */
export function nameOf(life: { job: number; generation: number; thread: number }): string {
  return life.thread === 0 ? '0' : `${life.thread}.${life.job}.${life.generation}`;
}

/** The launcher answers through a file, which every rank has open, and every thread maps. */
export const BOARD_FD = 5;
export const BOARD_BYTES = 8;
/** The words of the board: a Cut, and how often flow control has stalled the job. */
export const Board = { Cut: 0, Stalls: 1 } as const;
/** With a debugger, the job goes on from the time that --until gave. */
export const Cut = { Ahead: 0, Reached: 1, Passed: 2 } as const;

export function mapBoard(file: number): Int32Array {
  return new Int32Array(addon().mapFile(file, BOARD_BYTES));
}
