// Checks memory that the program has lent, with `borrow` or `into`. Nothing can stop the program
// from transferring that memory meanwhile. What was read or written is then unknown, so the job
// must fail.
import { failure } from '../base/errors.js';
import { isGone } from '../wire/arrays.js';

const retired = new WeakSet<ArrayBufferLike>();
let loanBrokenHook: (() => void) | undefined;

/** `hook` is told that the program has transferred memory that it had lent, before the job fails. */
export function setLoanBrokenHook(hook: () => void): void {
  loanBrokenHook = hook;
}

/**
 * Exempts a buffer that the library itself is about to detach. Its memory is kept while any of it
 * is lent.
 */
export function retire(buffer: ArrayBufferLike): void {
  retired.add(buffer);
}

export function isTakenBack(part: ArrayBufferView): boolean {
  return isGone(part) && !retired.has(part.buffer);
}

export function takenBack(): Error {
  return failure(
    'ERR_DETACHED',
    'an array was transferred while it was lent with `borrow` or `into`, so a message may be ' +
      'damaged. Await the operation first.',
  );
}

/** Throws if the program has transferred any of `parts`. Call it at the end of a loan. */
export function checkLoan(parts: readonly ArrayBufferView[]): void {
  if (!parts.some(isTakenBack)) return;
  loanBrokenHook?.();
  throw takenBack();
}
