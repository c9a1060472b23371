// How a task is to be run, and how that fits in the `check` of its Spawn frame.
import { checkWhole } from '../base/errors.js';
import type { WaitOptions } from '../core/timeout.js';
import { DEDICATED, KILL } from '../wire/frame.js';

/** On `signal` or `timeout` the join rejects and the thread is told through its `Context`. */
export interface SpawnOptions extends WaitOptions {
  /** Also terminate the thread then, wherever it is. Locks that it holds become errors. */
  kill?: boolean;
  /** Start at once on a thread of its own, even when the pool is busy. */
  dedicated?: boolean;
  /** Run on this CPU only. */
  cpu?: number;
  /** A nice value. Implies `dedicated`, and the thread is not reused. */
  priority?: number;
  /** ArrayBuffers, MessagePorts and the like that move to the thread, as with `postMessage`. */
  transfer?: readonly object[];
}

// The bits below these are HAS_PARCEL, DEDICATED and KILL.
const PRIORITY_SHIFT = 3;
const PRIORITY_MASK = 63;
const PRIORITY_BIAS = 21;
const CPU_SHIFT = 9;
const MAX_CPU = 8191;

export function packTerms({ kill, dedicated, cpu, priority }: SpawnOptions): number {
  let terms = (kill ? KILL : 0) | (dedicated || priority !== undefined ? DEDICATED : 0);
  if (cpu !== undefined) terms |= (checkWhole('cpu', cpu, 0, MAX_CPU) + 1) << CPU_SHIFT;
  if (priority !== undefined)
    terms |= (checkWhole('priority', priority, -20, 19) + PRIORITY_BIAS) << PRIORITY_SHIFT;
  return terms;
}

export function isKillable(terms: number): boolean {
  return (terms & KILL) !== 0;
}

export function cpuIn(terms: number): number | undefined {
  return terms >> CPU_SHIFT === 0 ? undefined : (terms >> CPU_SHIFT) - 1;
}

export function priorityIn(terms: number): number | undefined {
  const biased = (terms >> PRIORITY_SHIFT) & PRIORITY_MASK;
  return biased === 0 ? undefined : biased - PRIORITY_BIAS;
}
