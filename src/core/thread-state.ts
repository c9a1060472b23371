import { now } from './clock.js';

/** What a thread is doing. The same as Pool::ThreadState in the addon. */
export const ThreadState = { Running: 0, Awaiting: 1, Blocked: 2, Dormant: 3 } as const;
export type ThreadState = (typeof ThreadState)[keyof typeof ThreadState];

// This many `test()` calls in quick succession count as waiting, and not as computing.
const TESTS_TO_SPIN = 100;
const QUICK_TEST_MS = 0.05;

/** Tells a listener, if there is one, when its thread starts and stops waiting. */
export class ThreadStateReporter {
  /** Whether there is a listener. */
  hasListener = false;
  private listener: ((state: ThreadState) => void) | undefined = undefined;
  private current: ThreadState = ThreadState.Running;
  private lastTest = 0;
  private quickTests = 0;

  /** Call while the thread is running. */
  listen(listener: ((state: ThreadState) => void) | undefined): void {
    this.listener = listener;
    this.hasListener = listener !== undefined;
    this.current = ThreadState.Running;
  }

  set(state: ThreadState): void {
    if (state === this.current || this.listener === undefined) return;
    this.current = state;
    this.listener(state);
  }

  /**
   * Call after a `test()` that returned false. Returns whether the thread is spinning on `test()`.
   */
  isSpinning(): boolean {
    if (this.listener === undefined) return false;
    const previous = this.lastTest;
    this.lastTest = now();
    this.quickTests = this.lastTest - previous < QUICK_TEST_MS ? this.quickTests + 1 : 0;
    return this.quickTests > TESTS_TO_SPIN;
  }
}
