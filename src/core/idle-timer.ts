// Keeps the time for a progress engine that has gone back to the event loop with nothing to do.
import { clearTimeout, now, setIdleTimeout } from './clock.js';
import type { Timers } from './timers.js';
import type { Transport } from './transport.js';

const DORMANT_AFTER_MS = 100;
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

interface Sleeper {
  readonly timers: Timers;
  readonly transport: Transport;
  readonly isAsleep: boolean;
  readonly ended: Error | undefined;
  readonly onDormant: (() => void) | undefined;
  mayWakeByItself(): boolean;
}

/** Wakes it for its next timer, and with none tells it now and then that it is dormant. */
export class IdleTimer {
  private alarm: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly progress: Sleeper) {}

  /** The doorbell keeps the process alive, so these timers need not. */
  start(): void {
    const { timers, transport, onDormant } = this.progress;
    this.stop();
    if (timers.size > 0) {
      const delay = Math.min(Math.ceil(timers.nextDeadline - now()), MAX_TIMEOUT_MS);
      this.alarm = setIdleTimeout(transport.onArrival, Math.max(delay, 1));
    } else if (onDormant) {
      this.alarm = setIdleTimeout(() => this.look(), DORMANT_AFTER_MS);
    }
  }

  stop(): void {
    if (this.alarm) clearTimeout(this.alarm);
    this.alarm = undefined;
  }

  private look(): void {
    const { progress } = this;
    if (!progress.isAsleep) return;
    if (!progress.mayWakeByItself()) progress.onDormant?.();
    if (progress.isAsleep && !progress.ended) this.start();
  }
}
