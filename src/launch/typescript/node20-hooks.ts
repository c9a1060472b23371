// The loader, for a rank on Node 20. Its only public hooks run on a thread of their own, which takes
// longer to start than the rest of a rank. So the launcher gives it --expose-internals, and this
// wraps the methods of Node's module loader, which no longer change in that line of releases.
// Whatever needs more than the cache, and hooks of the program's own, start the thread after all.
import { fileURLToPath } from 'node:url';
import {
  LOADER_METHODS,
  type ModuleLoader,
  node20Loader,
  type Resolve,
  type Resolved,
  rewritten,
  unlogged,
} from '../../base/loader.js';
import { compile } from './compile.js';
import { kindOf, locate } from './files.js';
import { needsTsx, ownResolution, ownSource } from './routing.js';
import type { Tsconfig } from './tsconfig.js';

/**
 * Wraps Node 20's module loader, and returns whether it could. `useThread` registers the hooks that
 * take over from these.
 */
export function wrapModuleLoader(tsconfig: Tsconfig, useThread: () => void): boolean {
  const loader = node20Loader();
  if (!loader) return false;
  const original = Object.getPrototypeOf(loader) as ModuleLoader;
  const handOver = (): ModuleLoader => {
    if (!Object.hasOwn(loader, 'load')) return loader;
    for (const name of LOADER_METHODS) Reflect.deleteProperty(loader, name);
    unlogged(useThread);
    return loader;
  };
  const resolveBy =
    (method: 'resolve' | 'resolveSync'): Resolve<Resolved | Promise<Resolved>> =>
    (specifier, parentUrl, attributes) => {
      try {
        const target = unlogged(() => locate(String(specifier), parentUrl, tsconfig)) ?? specifier;
        const own = ownResolution(original.resolveSync.call(loader, target, parentUrl, attributes));
        if (own) return own;
      } catch {
        // tsx knows more places to look, and fails in Node's words.
      }
      return handOver()[method](specifier, parentUrl, attributes);
    };
  loader.resolve = resolveBy('resolve');
  loader.resolveSync = resolveBy('resolveSync') as Resolve<Resolved>;
  loader.register = (...args) => handOver().register(...args);
  loader.load = async (url, context) => {
    if (kindOf(url) === 'typescript') {
      const compiled = await unlogged(() => compile(fileURLToPath(url), tsconfig));
      const own = unlogged(() => ownSource(url, compiled, tsconfig));
      return own ? rewritten({ ...own, responseURL: url }, url) : handOver().load(url, context);
    }
    return needsTsx(url, context)
      ? handOver().load(url, context)
      : original.load.call(loader, url, context);
  };
  return true;
}
