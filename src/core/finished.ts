// A Pending that has succeeded already. It comes in two forms, which behave alike: a native promise
// is 90 ns quicker to await, and a plain object is 12 ns quicker to make and wait for. A thread is
// given the form that suits what it did last.
import { IN_NODE } from '../base/platform.js';
import type { Driver, Pending } from './request.js';

export interface FinishedDriver extends Driver {
  /** Nonzero in the synchronous part of a handler. */
  readonly handler: number;
}

interface Finished<T> extends Pending<T> {
  driver: FinishedDriver;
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
  if (this.driver.handler !== 0 || !IN_NODE) this.driver.checkMayBlock();
  return this.value;
}

class Plain<T> {
  constructor(
    readonly driver: FinishedDriver,
    readonly value: T,
  ) {}

  // oxlint-disable-next-line unicorn/no-thenable -- being one is the point
  then(...handlers: Parameters<Promise<T>['then']>): Promise<unknown> {
    awaiting = true;
    return Promise.resolve(this.value).then(...handlers);
  }
}
// `catch` and `finally` are inherited from Promise.prototype, and call `then`.
Object.setPrototypeOf(Object.assign(Plain.prototype, { test, wait, cancel }), Promise.prototype);

/**
 * Makes a finished Pending. With `isShared` the result will be reused, so it is always a native
 * promise.
 */
export function finished<T>(driver: FinishedDriver, value: T, isShared?: true): Pending<T> {
  if (!awaiting && !isShared) return new Plain(driver, value) as unknown as Pending<T>;
  const promise = Promise.resolve(value) as Finished<T>;
  promise.driver = driver;
  promise.value = value;
  promise.test = test;
  promise.wait = wait;
  promise.cancel = cancel;
  return promise;
}

/** Reads the value. Unlike `wait()`, it does not affect which form `finished` returns next. */
export function valueOfFinished<T>(pending: Pending<T>): T {
  return (pending as Finished<T>).value;
}
