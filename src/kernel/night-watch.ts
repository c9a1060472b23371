// Keeps the time for a pump that has gone back to the event loop with nothing to do.
import { clearTimeout, now, setIdleTimeout } from './clock.js';
import type { Timers } from './timers.js';
import type { Transport } from './transport.js';

const DORMANT_AFTER_MS = 100;
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

interface Sleeper {
  readonly timers: Timers;
  readonly transport: Transport;
  readonly isAsleep: boolean;
  readonly ended: Error | undefined;
  readonly onDormant: (() => void) | undefined;
  mayWakeByItself(): boolean;
}

/** Wakes it for its next timer, and with none tells it now and then that it is dormant. */
export class NightWatch {
  private alarm: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly pump: Sleeper) {}

  /** The doorbell keeps the process alive, so these timers need not. */
  start(): void {
    const { timers, transport, onDormant } = this.pump;
    this.stop();
    if (timers.size > 0) {
      const delay = Math.min(Math.ceil(timers.nextDeadline - now()), LONGEST_TIMEOUT_MS);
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
    const { pump } = this;
    if (!pump.isAsleep) return;
    if (!pump.mayWakeByItself()) pump.onDormant?.();
    if (pump.isAsleep && !pump.ended) this.start();
  }
}
