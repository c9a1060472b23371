// Handlers run in the async context in which their job began, and not in that of whichever code
// happens to drive the progress engine. An AsyncLocalStorage would otherwise leak between requests.
import { IN_NODE } from '../base/platform.js';

export interface AsyncScope {
  runInAsyncScope<A extends unknown[], R>(action: (...args: A) => R, self: unknown, ...args: A): R;
}

export function captureAsyncScope(): AsyncScope {
  if (!IN_NODE) return { runInAsyncScope: (action, self, ...args) => action.apply(self, args) };
  return new (process.getBuiltinModule('node:async_hooks').AsyncResource)('inuktitut');
}
