// Compression only computes, so a replay does it again. Each step of it ends in a turn.
import { AsyncResource } from 'node:async_hooks';
import zlib from 'node:zlib';
import { setImmediate } from '../../core/clock.js';
import { LoggedAction } from '../../core/hooks.js';
import { type Callable, replace } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { muted } from '../mute.js';

/** One kind of stream for each class of native handle. Node 20 has no Zstd. */
const MAKERS = ['Inflate', 'BrotliCompress', 'BrotliDecompress', 'ZstdCompress', 'ZstdDecompress'];

/** The classes of handles are not exported, so each is taken from a stream. */
function handlePrototypes(): object[] {
  return MAKERS.flatMap((name) => {
    const stream = (Reflect.get(zlib, `create${name}`) as Callable | undefined)?.();
    const prototype: object[] = stream ? [Object.getPrototypeOf(stream._handle)] : [];
    stream?.close();
    return prototype;
  });
}

export function orderZlib(journal: Journal): void {
  /** The callback of the step that a handle has under way. */
  const steps = new WeakMap<object, number>();
  const scopes = new WeakMap<object, AsyncResource>();
  const ordersErrors = new WeakSet<object>();
  const inTurn = (real: Callable): Callable =>
    function (...args) {
      const callback = steps.get(this);
      if (callback === undefined) return real.apply(this, args);
      steps.delete(this);
      const bound = scopes.get(this)!;
      setImmediate(() =>
        journal.happen(callback, () => bound.runInAsyncScope(real, this, ...args), 'io'),
      );
    };
  for (const prototype of muted(handlePrototypes)()) {
    replace(
      prototype,
      'init',
      (real) =>
        function (...args) {
          scopes.set(this, new AsyncResource('inuktitut.input'));
          return real.apply(
            this,
            args.map((arg) => (typeof arg === 'function' ? inTurn(arg) : arg)),
          );
        },
    );
    replace(
      prototype,
      'write',
      (real) =>
        function (...args) {
          if (!scopes.has(this)) return real.apply(this, args);
          if (!ordersErrors.has(this)) this.onerror = inTurn(this.onerror);
          ordersErrors.add(this);
          const callback = journal.expect(LoggedAction.Io);
          steps.set(this, callback);
          journal.started(callback, LoggedAction.Io);
          return real.apply(this, args);
        },
    );
  }
}
