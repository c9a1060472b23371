// The loader, for a Node that runs hooks on the importing thread.
import { fileURLToPath } from 'node:url';
import {
  type HookContext,
  isRequire,
  moduleApi,
  type SyncHooks,
  unlogged,
} from '../../base/loader.js';
import { loadDependency } from '../../base/places.js';
import { compileSync } from './compile.js';
import { kindOf, locate } from './files.js';
import { needsTsx, ownResolution, ownSource, withFormat } from './routing.js';
import type { Tsconfig } from './tsconfig.js';

let tsxHooks: SyncHooks | undefined;

/** tsx does not export its synchronous hooks, so they are caught as it registers them. */
function tsx(tsconfig: Tsconfig): SyncHooks {
  if (tsxHooks) return tsxHooks;
  const modules = moduleApi();
  const { registerHooks } = modules;
  const { register } = loadDependency('tsx/esm/api') as typeof import('tsx/esm/api');
  modules.registerHooks = (hooks) => ((tsxHooks = hooks), { deregister() {} });
  try {
    tsconfig.forTsx(register);
  } finally {
    modules.registerHooks = registerHooks;
  }
  // If no hooks were caught, tsx has registered on a thread of its own, and so comes after us in
  // the chain.
  const passOn = <R>(
    name: string,
    context: HookContext,
    next: (name: string, context: HookContext) => R,
  ): R => next(name, context);
  return (tsxHooks ??= { resolve: passOn, load: passOn });
}

/**
 * Node runs the hooks of `module.register` after the synchronous ones, so a program's own would not
 * see its TypeScript. When it registers any, `handOver` first moves the loader to their thread.
 */
function beforeAsyncHooks(handOver: () => void): void {
  const modules = moduleApi();
  const { register } = modules;
  let isFirst = true;
  modules.register = ((...args: Parameters<typeof register>) => {
    if (isFirst) {
      isFirst = false;
      unlogged(handOver);
    }
    return register(...args);
  }) as typeof register;
  modules.syncBuiltinESMExports();
}

/** `useThread` registers the hooks that take over from these. */
export function registerSyncHooks(tsconfig: Tsconfig, useThread: () => void): void {
  const hooks = moduleApi().registerHooks({
    resolve(specifier, context, next) {
      if (specifier.startsWith('node:') || isRequire(context)) return next(specifier, context);
      return unlogged(() => {
        try {
          const target = locate(specifier, context.parentURL, tsconfig) ?? specifier;
          const own = ownResolution(next(target, context));
          if (own) return own;
        } catch {
          // tsx knows more places to look, and fails in Node's words.
        }
        return tsx(tsconfig).resolve(specifier, context, (...args) => withFormat(next(...args)));
      });
    },

    load(url, context, next) {
      if (isRequire(context)) return next(url, context);
      return unlogged(() => {
        if (kindOf(url) === 'typescript') {
          const own = ownSource(url, compileSync(fileURLToPath(url), tsconfig), tsconfig);
          return own ?? tsx(tsconfig).load(url, context, next);
        }
        return needsTsx(url, context) ? tsx(tsconfig).load(url, context, next) : next(url, context);
      });
    },
  });
  beforeAsyncHooks(() => {
    hooks.deregister();
    useThread();
  });
}
