// Memory that the program has lent, with `borrow` or `into`. Nothing can stop it from transferring
// that meanwhile. What was read or written is then unknown, so the job must not go on.
import { failure } from '../base/errors.js';
import { isGone } from '../wire/arrays.js';

const retired = new WeakSet<ArrayBufferLike>();
let loanBrokenHook: (() => void) | undefined;

/** `hook` is told that the program has transferred memory that it had lent, before the job fails. */
export function setLoanBrokenHook(hook: () => void): void {
  loanBrokenHook = hook;
}

/** The library is about to empty it, and keeps its memory for as long as any is lent. */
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

/** Call at the end of a loan. */
export function checkLoan(parts: readonly ArrayBufferView[]): void {
  if (!parts.some(isTakenBack)) return;
  loanBrokenHook?.();
  throw takenBack();
}
