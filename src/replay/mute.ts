// Code that a replay does not run, or runs at other moments. Its clocks and timers are not logged.
import type { AsyncLocalStorage } from 'node:async_hooks';

let depth = 0;
/** An AsyncLocalStorage slows every `await` of the thread, so it is made only once there is a use for it. */
let context: AsyncLocalStorage<boolean> | undefined;
let everWaited = false;

export function isMuted(): boolean {
  return depth > 0 || isInExternal();
}

/** Whether it is muted for good, and not only until a function returns. */
export function isInExternal(): boolean {
  return context !== undefined && context.getStore() === true;
}

/**
 * Wraps a function so that it is muted until it returns. With `on` false, it is not muted whoever calls it.
 */
export function muted<A extends unknown[], R>(
  action: (...args: A) => R,
  on = true,
): (...args: A) => R {
  return (...args) => {
    const outer = depth;
    depth = on ? 1 : 0;
    try {
      return action(...args);
    } finally {
      depth = outer;
    }
  };
}

/** Mutes `action` and, if it returns a promise, whatever it has started. */
export function muteForGood<T>(action: () => T): T {
  const storage = (context ??= new (process.getBuiltinModule(
    'node:async_hooks',
  ).AsyncLocalStorage)<boolean>());
  try {
    const result = storage.run(true, action);
    everWaited ||= typeof (result as PromiseLike<unknown> | undefined)?.then === 'function';
    return result;
  } finally {
    if (!everWaited && !isMuted()) {
      storage.disable();
      context = undefined;
    }
  }
}

/** For the start of a turn, which muted code may have been the one to ask the event loop for. */
export function unmute(): void {
  if (context !== undefined) context.enterWith(false);
}
