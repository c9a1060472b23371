/** Where the program has called the library. Making one takes some 5 µs. */
export class CallSite {
  declare private readonly stack: string;

  constructor() {
    Error.captureStackTrace?.(this, CallSite);
  }

  /** Gives an error that comes in a later turn the frames of this call. */
  lendTo(error: Error): Error {
    if (this.stack) error.stack = `${error}${this.stack.replace(/^.*/, '')}`;
    return error;
  }
}
