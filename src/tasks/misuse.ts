// The task runtime's checks of arguments, and its error ERR_TASK_MISUSE.
import { InuktitutError } from 'inuktitut';

/** @internal */
export function misuse(text: string): Error {
  return new InuktitutError('ERR_TASK_MISUSE', text);
}

/** @internal */
export function whole(what: string, count: number, least: number): number {
  if (Number.isSafeInteger(count) && count >= least) return count;
  const given = typeof count === 'number' ? count : `a value of type ${typeof count}`;
  throw misuse(`${what} must be a whole number from ${least} up, not ${given}.`);
}

/** @internal Gives what a body or a step has returned, unless that is a promise. */
export function notAsync<T>(result: T, name: string): T {
  if (typeof result !== 'object' || !(result instanceof Promise)) return result;
  result.catch(() => {});
  throw misuse(`"${name}" is async, but tasks and loops never wait. Fork what is to come after.`);
}

/** @internal Checks that a loop is declared with synchronous functions. */
export function checkFunctions(name: string, ...functions: unknown[]): void {
  if (functions.some((each) => typeof each !== 'function'))
    throw misuse(`the loop "${name}" must be declared with functions after its name.`);
  if (functions.some((each) => Object.prototype.toString.call(each) === '[object AsyncFunction]'))
    throw misuse(`"${name}" is async, but tasks and loops never wait.`);
}

/** @internal Throws if a loop is given its `arg` directly, in place of an options object. */
export function checkOptions(options: unknown): void {
  const isList = ArrayBuffer.isView(options) || Array.isArray(options);
  if (options !== undefined && (typeof options !== 'object' || isList))
    throw misuse('after its source a loop takes the options { arg, random, draws }.');
}
