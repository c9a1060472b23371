/** Captures the stack where the program called the library. Making one takes some 5 µs. */
export class CallSite {
  declare private readonly stack: string;

  constructor() {
    Error.captureStackTrace?.(this, CallSite);
  }

  /** Replaces the stack frames of `error`, which arose in a later turn, with those of this call. */
  lendTo(error: Error): Error {
    if (this.stack) error.stack = `${error}${this.stack.replace(/^.*/, '')}`;
    return error;
  }
}
