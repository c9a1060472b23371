// How a run disturbs the program. The runs cycle through the strategies, so that a short search has
// some of each kind.
import type { ExploreSettings } from '../journal.js';

export type Strategy =
  /** Priorities and short lags. */
  | 'short'
  /** What one rank receives comes just after its next timer or timeout. */
  | 'after-timer'
  /** Single events are held for about as long as one of the program's timers. */
  | 'like-timer'
  /**
   * Single events are held for the longest time allowed, which outlasts a time limit that no timer
   * reveals.
   */
  | 'longest';

/** The first run also finds out which timers the program has. */
const CYCLE: readonly Strategy[] = [
  'short',
  'longest',
  'after-timer',
  'short',
  'like-timer',
  'longest',
  'after-timer',
  'short',
  'longest',
  'after-timer',
  'short',
  'like-timer',
];

export function strategyOf({ run, durations }: ExploreSettings): Strategy {
  const strategy = CYCLE[(run - 1) % CYCLE.length];
  return durations.length === 0 && strategy.endsWith('timer') ? 'short' : strategy;
}
