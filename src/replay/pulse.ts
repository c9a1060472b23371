// What a thread of a replay tells its launcher, which alone can see that all have come to a stop.
import { closeSync, openSync } from 'node:fs';
import { addon } from '../kernel/addon.js';

export const BEAT_MS = 100;

export interface Standing {
  readonly time: number;
  /** What the log has next, and what the thread is doing instead. */
  readonly expected: string;
  readonly doing: string;
}

export type ThreadReport = { readonly thread: string } & (
  | { readonly state: 'unborn' | 'running' }
  /** It has done all that its log holds, and still runs. */
  | { readonly state: 'spent'; readonly time: number }
  /** The same, and it waits. */
  | ({ readonly state: 'done' } & Standing)
  /** Sent on every beat while it lasts. `excuse` is why that need not be a divergence. */
  | ({ readonly state: 'waiting'; readonly excuse?: 'loading' | 'lost use' } & Standing)
  | { readonly state: 'diverged'; readonly text: string }
);

/** Tells the threads of a rank apart, over all its jobs. */
export function nameOf(life: { job: number; generation: number; thread: number }): string {
  return life.thread === 0 ? '0' : `${life.thread}.${life.job}.${life.generation}`;
}

export const CUT_BYTES = 8;
export const Cut = { Ahead: 0, Reached: 1, Passed: 2 } as const;

/** One word, which holds a Cut. */
export function openCut(path: string): Int32Array {
  const file = openSync(path, 'r+');
  try {
    return new Int32Array(addon().mapFile(file, CUT_BYTES));
  } finally {
    closeSync(file);
  }
}
