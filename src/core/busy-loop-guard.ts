// Turns a loop that could never end into an error.
import { failure } from '../base/errors.js';

// Each limit is about a second of a tight loop.
const POLLS_IN_HANDLER = 200_000_000;
const TESTS_IN_BROWSER = 10_000_000;

export class BusyLoopGuard {
  /** Counts consecutive polls that could not make progress. The progress engine resets it. */
  count = 0;

  pollInHandler(): void {
    if (++this.count >= POLLS_IN_HANDLER)
      this.refuse(
        'a handler is looping on test() or poll(), but nothing arrives until it returns. Make it async and use await.',
      );
  }

  testInBrowser(): void {
    if (++this.count >= TESTS_IN_BROWSER)
      this.refuse(
        'this is a loop on test(), but nothing arrives in a browser while it runs. Use await.',
      );
  }

  private refuse(text: string): never {
    this.count = 0;
    throw failure('ERR_WOULD_BLOCK', text);
  }
}
