// A Pending that has succeeded already. It comes in two forms, which behave alike: a native promise
// is 90 ns quicker to await, and a plain object is 12 ns quicker to make and wait for. A thread is
// given the form that suits what it did last.
import type { Driver, Pending } from './request.js';

interface Finished<T> extends Pending<T> {
  driver: Driver;
  value: T;
}

let awaiting = true;

function test(): boolean {
  return true;
}

function cancel(): boolean {
  return false;
}

function wait<T>(this: Finished<T>): T {
  awaiting = false;
  this.driver.checkMayBlock();
  return this.value;
}

function asPromise<T>(driver: Driver, value: T): Pending<T> {
  const promise = Promise.resolve(value) as Finished<T>;
  promise.driver = driver;
  promise.value = value;
  promise.test = test;
  promise.wait = wait;
  promise.cancel = cancel;
  return promise;
}

class Plain<T> {
  constructor(
    readonly driver: Driver,
    readonly value: T,
  ) {}

  // oxlint-disable-next-line unicorn/no-thenable -- being one is the point
  then(...handlers: Parameters<Promise<T>['then']>): Promise<unknown> {
    awaiting = true;
    return Promise.resolve(this.value).then(...handlers);
  }
}
// `catch` and `finally` come from there, and call `then`.
Object.setPrototypeOf(Object.assign(Plain.prototype, { test, wait, cancel }), Promise.prototype);

export function finished<T>(driver: Driver, value: T): Pending<T> {
  return awaiting ? asPromise(driver, value) : (new Plain(driver, value) as unknown as Pending<T>);
}

/** For a result that is handed out again and again. */
export function finishedForGood(driver: Driver): Pending<void> {
  return asPromise(driver, undefined);
}
