// Records an object of Node's that emits events: a socket, a server, a child, a watcher.
//
// The program gets a stand-in, an object that does no I/O. While recording, a hidden real object
// does the I/O, and its events reach the stand-in as turns. A replay has no real object.
import { AsyncResource } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { Fifo } from '../../base/fifo.js';
import { setImmediate } from '../../core/clock.js';
import type { Callable } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { muted } from '../mute.js';
import { type Args, recordedSync } from './calls.js';

/** Bytes that have been read, or the name of an event and its arguments. */
export type InputEvent = Buffer | readonly [name: string, ...args: unknown[]];

/** A queue of input events, each of which is delivered in a turn of its own, in order. */
export class InputQueue<Extra = undefined> {
  /** The queued events, which exist only while recording. An `extra` is not logged. */
  readonly waiting = new Fifo<readonly [InputEvent, extra: Extra | undefined]>();
  isClosed = false;
  private readonly callback: number;
  private readonly scope = new AsyncResource('inuktitut.input');
  private isScheduled = false;

  constructor(
    private readonly journal: Journal,
    private readonly deliver: (event: InputEvent, extra: Extra | undefined) => void,
  ) {
    this.callback = journal.newCallback();
    if (journal.isReplaying) this.offer();
  }

  push(event: InputEvent, extra?: Extra): void {
    if (this.isClosed || this.journal.isReplaying) return;
    this.waiting.push([event, extra]);
    this.schedule();
  }

  close(): void {
    this.isClosed = true;
    this.journal.forget(this.callback);
  }

  private schedule(): void {
    if (this.isScheduled || this.waiting.size === 0) return;
    this.isScheduled = true;
    setImmediate(this.offer);
  }

  private readonly offer = (): void => {
    if (!this.isClosed) this.journal.happen(this.callback, this.take, 'io');
  };

  private readonly take = (): void => {
    const { journal } = this;
    // The owner may have taken the event out since, and the turn then does nothing.
    const [live, extra] = this.waiting.shift() ?? [];
    this.isScheduled = false;
    if (journal.isReplaying) this.offer();
    else this.schedule();
    const event = journal.result([false, live])[1] as InputEvent | undefined;
    if (event) this.scope.runInAsyncScope(this.deliver, undefined, event, extra);
  };
}

export class StandIn<Real extends EventEmitter, Extra = undefined> {
  /** The real object, which exists only while recording. */
  real: Real | undefined = undefined;
  readonly queue: InputQueue<Extra>;
  /** The callbacks that the program has passed to methods, and that have not been called. */
  private readonly callbacks = new Map<number, Callable>();
  private callbackCount = 0;
  private isRetired = false;

  /** `target` is the object that the program has. */
  constructor(
    readonly journal: Journal,
    private readonly name: string,
    readonly target: EventEmitter,
  ) {
    this.queue = new InputQueue(journal, (event, extra) => {
      if (Buffer.isBuffer(event)) this.receive(event);
      else this.handle(event[0], event.slice(1), extra);
    });
    journal.openSources++;
  }

  /** Call while recording. These events of `real` are passed on as they are. */
  attach(real: Real, events: readonly string[]): void {
    this.real = real;
    for (const name of events) real.on(name, (...args) => this.queue.push([name, ...args]));
  }

  /**
   * Runs `action` on the real object, if there is one, without recording it. Use it where the
   * program gets no result.
   */
  command(action: (real: Real) => unknown): void {
    if (this.real) muted(action)(this.real);
  }

  /** Calls a method of the real object, and records its result. A callback becomes a turn. */
  call(method: string, args: Args): unknown {
    const passed = args.map((arg) => (typeof arg === 'function' ? this.deferred(arg) : arg));
    const live = (): unknown => {
      const result: unknown = (Reflect.get(this.real!, method) as Callable).apply(
        this.real,
        passed,
      );
      return result === this.real ? [] : [result];
    };
    const kept: unknown[] = recordedSync(this.journal, `${this.name}.${method}`, live)();
    return kept.length === 0 ? this.target : kept[0];
  }

  /** Gives the program's object these methods, as `call` makes them, and `ref` and `unref`. */
  expose(methods: readonly string[]): void {
    const define = (name: string, value: Callable): unknown =>
      Object.defineProperty(this.target, name, { value, writable: true, configurable: true });
    for (const name of methods) define(name, (...args) => this.call(name, args));
    for (const name of ['ref', 'unref'] as const)
      define(name, () => (this.setRef(name), this.target));
  }

  setRef(method: 'ref' | 'unref'): void {
    this.command((real) => (Reflect.get(real, method) as Callable).call(real));
  }

  close(): void {
    this.retire();
    this.queue.close();
  }

  /**
   * Stops counting this object as an open source of input. Queued events may still be delivered.
   */
  protected retire(): void {
    if (!this.isRetired) this.journal.openSources--;
    this.isRetired = true;
  }

  protected receive(_bytes: Buffer): void {}

  protected handle(name: string, args: Args, _extra?: Extra): void {
    if (name === 'callback') {
      const [number, ...results] = args;
      const callback = this.callbacks.get(number)!;
      this.callbacks.delete(number);
      callback.apply(this.target, results);
    } else {
      this.target.emit(name, ...args);
    }
  }

  private deferred(callback: Callable): Callable {
    const number = this.callbackCount++;
    this.callbacks.set(number, AsyncResource.bind(callback));
    return (...results) => this.queue.push(['callback', number, ...results]);
  }
}

/** An instance of one of Node's classes, made without its constructor. */
export function bareEmitter<T>(prototype: object): T {
  const emitter = new EventEmitter();
  return Object.setPrototypeOf(emitter, prototype) as T;
}
