// The timer of a progress engine that has returned to the event loop with nothing to do.
import { clearTimeout, now, setIdleTimeout } from './clock.js';
import type { Timers } from './timers.js';
import type { Transport } from './transport.js';

const DORMANT_AFTER_MS = 100;
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

interface IdleEngine {
  readonly timers: Timers;
  readonly transport: Transport;
  readonly isAsleep: boolean;
  readonly ended: Error | undefined;
  readonly onDormant: (() => void) | undefined;
  mayWakeByItself(): boolean;
}

/** Wakes the progress engine for its next timer. If it has none, calls `onDormant` periodically. */
export class IdleTimer {
  private alarm: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly progress: IdleEngine) {}

  /** The doorbell keeps the process alive, so these timers need not. */
  start(): void {
    const { timers, transport, onDormant } = this.progress;
    this.stop();
    if (timers.size > 0) {
      const delay = Math.min(Math.ceil(timers.nextDeadline - now()), MAX_TIMEOUT_MS);
      this.alarm = setIdleTimeout(transport.onArrival, Math.max(delay, 1));
    } else if (onDormant) {
      this.alarm = setIdleTimeout(() => this.checkDormant(), DORMANT_AFTER_MS);
    }
  }

  stop(): void {
    if (this.alarm) clearTimeout(this.alarm);
    this.alarm = undefined;
  }

  private checkDormant(): void {
    const { progress } = this;
    if (!progress.isAsleep) return;
    if (!progress.mayWakeByItself()) progress.onDormant?.();
    if (progress.isAsleep && !progress.ended) this.start();
  }
}
