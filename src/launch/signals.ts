// Which signals a launcher has passed on, and how long its ranks may take over them.
import { constants } from 'node:os';
import { now } from '../core/clock.js';
import type { ForwardedSignal } from './control.js';

/**
 * A signal that repeats within this time counts once. A Ctrl-C that npx or timeout relays arrives
 * twice, and every host's agent reports a signal of Slurm's.
 */
const REPEAT_MS = 500;

export function exitCodeOf(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

export class SignalLedger {
  /** The first signal that has asked the job to end. */
  ending: ForwardedSignal | undefined = undefined;
  private readonly lastTimes = new Map<ForwardedSignal, number>();
  private readonly listeners = new Map<number, readonly ForwardedSignal[]>();
  private readonly deadlines = new Map<number, number>();

  constructor(private readonly graceMs: number) {}

  /** Notes a signal, and tells whether it is more than a repeat of the last. */
  isNew(signal: ForwardedSignal): boolean {
    if (now() - (this.lastTimes.get(signal) ?? -Infinity) < REPEAT_MS) return false;
    this.lastTimes.set(signal, now());
    return true;
  }

  setListeners(rank: number, signals: readonly ForwardedSignal[]): void {
    this.listeners.set(rank, signals);
  }

  listens(rank: number, signal: ForwardedSignal): boolean {
    return this.listeners.get(rank)?.includes(signal) === true;
  }

  /**
   * Starts the grace period of a rank that has been sent a signal. The end of another rank does not
   * cut it short.
   */
  startGrace(rank: number): void {
    this.deadlines.set(rank, now() + this.graceMs);
  }

  /** The milliseconds left of a rank's grace period, or 0 if it has none. */
  graceLeft(rank: number): number {
    return Math.max((this.deadlines.get(rank) ?? 0) - now(), 0);
  }
}
