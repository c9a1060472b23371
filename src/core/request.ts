import { failure } from '../base/errors.js';
import type { WaitReason } from './wait-reason.js';

/**
 * An operation under way. Await it like any promise, poll it, or block on it.
 * A failure that nobody observes fails the job, like an unhandled rejection.
 */
export interface Pending<T> extends Promise<T> {
  /** Makes progress without blocking, and returns whether the operation has finished. */
  test(): boolean;
  /**
   * Blocks this OS thread until the operation has finished, and returns its result. Messages keep
   * arriving and handlers keep running. Code behind an `await` does not run, so this thread's async
   * handlers cannot reply meanwhile.
   *
   * @throws `ERR_WOULD_BLOCK` in a browser, in the synchronous part of a posted or called handler
   * (a spawned one may block), and where only an `await` of this very thread could finish the
   * operation.
   * @example
   * console.log(world.allreduce(1, 'sum').wait());
   * // prints: 2
   */
  wait(): T;
  /**
   * Withdraws a receive or an acquire that has not been matched yet, and returns whether it did.
   * The operation then rejects with `ERR_CANCELLED`, which does not count as an unhandled failure.
   */
  cancel(): boolean;
}

/** The thread's progress engine, as an operation sees it. */
export interface Driver {
  /** Makes progress without blocking, until `operation` has finished at the latest. */
  poll(operation?: Operation<unknown>): void;
  /** Throws if this thread may not block now. */
  checkMayBlock(): void;
  blockOn(operation: Operation<unknown>): void;
}

const State = { UnderWay: 0, Succeeded: 1, Failed: 2 } as const;

let lastSerial = 0;

function ignore(): void {}

const sourceOf = Function.prototype.toString;
const RESOLVER_SOURCE = sourceOf.call(Proxy.revocable({}, {}).revoke);

/** Whether it is a promise's own resolve or reject: the built-in functions that have no name. */
function isResolver(candidate: unknown): candidate is (value: unknown) => void {
  return (
    typeof candidate === 'function' &&
    candidate.name === '' &&
    sourceOf.call(candidate) === RESOLVER_SOURCE
  );
}

/**
 * What `then` returns when it is given a promise's own resolvers. It is seldom used, so it is lazy.
 */
class LazyThenResult {
  constructor(private readonly operation: Operation<unknown>) {}

  // oxlint-disable-next-line unicorn/no-thenable -- being one is the point
  then(...handlers: Parameters<Promise<void>['then']>): Promise<unknown> {
    return this.operation.then(ignore, ignore).then(...handlers);
  }
}
Object.setPrototypeOf(LazyThenResult.prototype, Promise.prototype);

/**
 * The state of an operation. It is a separate object so that it has one hidden class: in a program
 * with many kinds of operation, V8 would otherwise look each field up in a hash table.
 */
export class Status {
  state: number = State.UnderWay;
  outcome: unknown = undefined;
  promise: Promise<never> | undefined = undefined;
  resolve: ((value: never) => void) | undefined = undefined;
  reject: ((error: unknown) => void) | undefined = undefined;
  watchers: (() => void)[] | undefined = undefined;
  /** Called when this thread starts and stops blocking on the operation or testing it. */
  onAttend: ((on: boolean) => void) | undefined = undefined;
  ordinal = 0;
  readonly serial: number;

  constructor(readonly driver: Driver) {
    this.serial = ++lastSerial;
  }

  get finished(): boolean {
    return this.state !== State.UnderWay;
  }

  tellWatchers(): void {
    const watchers = this.watchers!;
    this.watchers = undefined;
    for (const watcher of watchers) watcher();
  }
}

/**
 * Implements Pending. It makes a native promise only on demand, so `wait()` does not pay for one.
 */
export class Operation<T> implements Pending<T> {
  declare readonly [Symbol.toStringTag]: string;
  readonly status: Status;

  constructor(driver: Driver) {
    this.status = new Status(driver);
  }

  get driver(): Driver {
    return this.status.driver;
  }

  /** The operation's number among those of this thread. */
  get serial(): number {
    return this.status.serial;
  }

  /** The operation's number in a recording, which is the same in every replay. 0 if it has none. */
  get ordinal(): number {
    return this.status.ordinal;
  }

  get finished(): boolean {
    return this.status.state !== State.UnderWay;
  }

  succeed(value: T): void {
    const { status } = this;
    if (status.state !== State.UnderWay) return;
    status.state = State.Succeeded;
    status.outcome = value;
    if (status.resolve !== undefined) status.resolve(value as never);
    if (status.watchers !== undefined) status.tellWatchers();
  }

  fail(error: unknown): void {
    const { status } = this;
    if (status.finished) return;
    status.state = State.Failed;
    status.outcome = error;
    // With a native promise, Node reports the failure if nobody observes it.
    if (status.reject) status.reject(error);
    else status.promise = Promise.reject(error);
    if (status.watchers) status.tellWatchers();
  }

  /** `watcher` runs at the moment that this finishes. */
  watch(watcher: () => void): void {
    const { status } = this;
    if (status.watchers) status.watchers.push(watcher);
    else status.watchers = [watcher];
  }

  /** Runs `watcher` when the operation finishes, or at once if it has finished. */
  whenFinished(watcher: () => void): void {
    if (this.finished) watcher();
    else this.watch(watcher);
  }

  unwatch(watcher: () => void): void {
    this.status.watchers = this.status.watchers?.filter((each) => each !== watcher);
  }

  /** Withdraws the operation if it has not been matched yet, and returns whether it did. */
  withdraw(): boolean {
    return false;
  }

  /** On a timeout or an abort: gives up if that loses nothing, and tells whether it did. */
  abandon(): boolean {
    return this.withdraw();
  }

  /**
   * Describes what the operation waits for, if only an `await` on this thread can bring that about.
   */
  selfDependency(): string | undefined {
    return undefined;
  }

  /**
   * Completes the operation. A replay may call it with no turn having been offered. See
   * `ProgressEngine.play`.
   */
  play?(): void;

  /**
   * Releases an operation that a replay holds back only to save memory, if holding it stalls the
   * job.
   */
  force?(): void;

  /** See `ProgressEngine.refuse`. */
  refuse(error: unknown): void {
    this.fail(error);
  }

  /** Describes the operation for reports. An empty string leaves it out of them. */
  describe(): string {
    return 'an operation';
  }

  waitReason(): WaitReason {
    return { text: this.describe() };
  }

  attend(on: boolean): void {
    this.status.onAttend?.(on);
  }

  test(): boolean {
    const { status } = this;
    if (!status.finished) status.driver.poll(this);
    return status.finished;
  }

  wait(): T {
    const { status } = this;
    status.driver.checkMayBlock();
    if (!status.finished) status.driver.blockOn(this);
    return status.state === State.Succeeded ? (status.outcome as T) : this.result();
  }

  /**
   * Like `wait()`, but cancels the operation if that throws. Otherwise it could later acquire a
   * lock or the like, which nobody would release.
   */
  protected waitOrCancel(): T {
    try {
      return Operation.prototype.wait.call(this) as T;
    } catch (error) {
      this.cancel();
      throw error;
    }
  }

  /** Gives the result of a finished operation. Throwing its failure counts as observing it. */
  result(): T {
    const { state, outcome } = this.status;
    if (state === State.Succeeded) return outcome as T;
    this.catch(ignore);
    throw outcome;
  }

  cancel(): boolean {
    if (this.finished || !this.withdraw()) return false;
    this.fail(failure('ERR_CANCELLED', 'the operation was cancelled.'));
    this.catch(ignore);
    return true;
  }

  // oxlint-disable-next-line unicorn/no-thenable -- being one is the point
  then<A = T, B = never>(
    onSuccess?: ((value: T) => A | PromiseLike<A>) | null,
    onFailure?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const { status } = this;
    if (
      status.state === State.UnderWay &&
      status.resolve === undefined &&
      isResolver(onSuccess) &&
      isResolver(onFailure)
    ) {
      // The caller is `await`, whose functions may be called directly. That saves two promises, a microtask,
      // and 400 bytes for each light thread that waits.
      status.resolve = onSuccess;
      status.reject = onFailure;
      return new LazyThenResult(this as Operation<unknown>) as unknown as Promise<A>;
    }
    return this.native().then(onSuccess, onFailure);
  }

  catch<B = never>(onFailure?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<T | B> {
    return this.native().catch(onFailure);
  }

  finally(onFinish?: (() => void) | null): Promise<T> {
    return this.native().finally(onFinish);
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `Pending { <${['under way', 'finished', 'failed'][this.status.state]}> }`;
  }

  private native(): Promise<T> {
    const { status } = this;
    if (status.promise !== undefined) return status.promise;
    if (status.state === State.Succeeded) return Promise.resolve(status.outcome as T);
    if (status.state === State.Failed) return (status.promise = Promise.reject(status.outcome));
    const { resolve: first, reject: firstReject } = status;
    return (status.promise = new Promise<never>((resolve, reject) => {
      status.resolve = first ? (value) => (first(value), resolve(value)) : resolve;
      status.reject = firstReject ? (error) => (firstReject(error), reject(error)) : reject;
    }));
  }
}
// For code that checks `instanceof Promise`.
Object.setPrototypeOf(Operation.prototype, Promise.prototype);

/** The driver of a Pending, and undefined for anything else. */
export function driverOf(value: unknown): Driver | undefined {
  return value instanceof Promise ? Reflect.get(value, 'driver') : undefined;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return (
    typeof value === 'object' && typeof (value as PromiseLike<unknown> | null)?.then === 'function'
  );
}
