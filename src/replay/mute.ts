// Mutes code that a replay does not run, or runs at other moments. The clock readings and timers of
// muted code are not logged.
import type { AsyncLocalStorage } from 'node:async_hooks';

let depth = 0;
/** An AsyncLocalStorage slows every `await` of the thread, so it is made only once there is a use for it. */
let context: AsyncLocalStorage<boolean> | undefined;
let everWaited = false;

export function isMuted(): boolean {
  return depth > 0 || isInExternal();
}

/**
 * Whether the running code is muted by its async context, as within `external`, and not only by
 * `muted`.
 */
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
export function muteAsync<T>(action: () => T): T {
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

/**
 * Call at the start of a turn. Muted code may have scheduled it, and the turn must not inherit that
 * async context.
 */
export function unmute(): void {
  if (context !== undefined) context.enterWith(false);
}
