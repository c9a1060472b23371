// `external`: input from outside the library, which a recording logs and a replay supplies.

import { invalid } from '../base/errors.js';
import { type Outcome, outcomeOf } from '../base/outcome.js';
import { isThenable, Operation, type Pending } from '../core/request.js';
import { homeDriver } from '../locks/home.js';
import { jobHooks } from './hooks.js';

class External<T> extends Operation<T> {
  readonly settle = ([thrown, value]: Outcome): void =>
    thrown ? this.fail(value) : this.succeed(value as T);

  override selfDependency(): string {
    return 'the promise of an external()';
  }

  override describe(): string {
    return 'external()';
  }
}

/**
 * Takes input that a recording would otherwise miss, such as a native addon's I/O. A recording
 * keeps the result, which must be a value that can be sent, and a replay returns it without calling
 * `read`. Nothing that `read` itself does is logged.
 *
 * @example
 * console.log(typeof (await external(() => process.hrtime.bigint())));
 * // prints: bigint
 */
export function external<T>(read: () => T | PromiseLike<T>): Pending<T> {
  if (typeof read !== 'function') throw invalid('the argument of external', 'a function', read);
  const operation = new External<T>(homeDriver);
  if (jobHooks?.external(read, operation.settle)) return operation;
  const outcome = outcomeOf(read);
  if (outcome[0] || !isThenable(outcome[1])) operation.settle(outcome);
  else {
    Promise.resolve(outcome[1]).then(
      (value) => operation.settle([false, value]),
      (error: unknown) => operation.settle([true, error]),
    );
  }
  return operation;
}
