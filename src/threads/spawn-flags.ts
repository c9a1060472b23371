// How a task is to be run, and how that fits in the `check` of its Spawn frame.
import { checkWhole } from '../base/errors.js';
import type { WaitOptions } from '../core/timeout.js';
import { DEDICATED, KILL } from '../wire/frame.js';

/**
 * The options of {@linkcode World.spawn}. When `signal` or `timeout` fires, the thread sees it in its
 * {@linkcode Context}.
 */
export interface SpawnOptions extends WaitOptions {
  /**
   * On a timeout or an abort, also terminates the thread, wherever it is. Locks that it holds then
   * give `ERR_LOCK_ABANDONED`. Default: false.
   */
  kill?: boolean;
  /** Starts at once on a thread of its own, even when the pool is busy. Default: false. */
  dedicated?: boolean;
  /** Pins the thread to this CPU while it runs the service. Default: any CPU. */
  cpu?: number;
  /** A nice value. Implies `dedicated`, and the thread is not reused. */
  priority?: number;
  /** ArrayBuffers, MessagePorts and the like that move to the thread, as with `postMessage`. */
  transfer?: readonly object[];
}

// The bits below these are HAS_SHARED_BUFFERS, DEDICATED and KILL.
const PRIORITY_SHIFT = 3;
const PRIORITY_MASK = 63;
const PRIORITY_BIAS = 21;
const CPU_SHIFT = 9;
const MAX_CPU = 8191;

export function packSpawnFlags({ kill, dedicated, cpu, priority }: SpawnOptions): number {
  let flags = (kill ? KILL : 0) | (dedicated || priority !== undefined ? DEDICATED : 0);
  if (cpu !== undefined) flags |= (checkWhole('cpu', cpu, 0, MAX_CPU) + 1) << CPU_SHIFT;
  if (priority !== undefined)
    flags |= (checkWhole('priority', priority, -20, 19) + PRIORITY_BIAS) << PRIORITY_SHIFT;
  return flags;
}

export function isKillable(flags: number): boolean {
  return (flags & KILL) !== 0;
}

export function cpuIn(flags: number): number | undefined {
  return flags >> CPU_SHIFT === 0 ? undefined : (flags >> CPU_SHIFT) - 1;
}

export function priorityIn(flags: number): number | undefined {
  const biased = (flags >> PRIORITY_SHIFT) & PRIORITY_MASK;
  return biased === 0 ? undefined : biased - PRIORITY_BIAS;
}
