// Wraps the ways in which a program observes the world without this library: clocks, timers, I/O
// and imports. A plain run leaves all of them alone.
import Module, { syncBuiltinESMExports } from 'node:module';
import {
  hasSyncHooks,
  isRequire,
  moduleApi,
  node20Loader,
  REWRITE,
  UNLOGGED,
} from '../../base/loader.js';
import { ownFile } from '../../base/places.js';
import { recordInputs } from '../io/install.js';
import type { Journal } from '../journal.js';
import { isMuted, muted } from '../mute.js';
import { orderFiles } from './files.js';
import { orderProcess } from './process.js';
import { type Callable, exemptLibrary } from './replace.js';
import {
  BEGAN,
  IMPORT,
  isLeftAlone,
  restoreImports,
  rewriteImports,
  rewriteModule,
} from './rewrite.js';
import { orderStdin } from './stdin.js';
import { orderTimers } from './timers.js';
import { orderValues } from './values.js';

/** Call once, before the program's code runs on this thread. */
export function orderAmbient(journal: Journal): void {
  const { hasInputs } = journal.settings;
  if (hasInputs) exemptLibrary();
  orderImports(journal);
  orderProcess(journal);
  orderValues(journal);
  orderTimers(journal);
  if (hasInputs) recordInputs(journal);
  else orderFiles(journal);
  if (journal.life.thread === 0) orderStdin(journal);
  syncBuiltinESMExports();
}

/**
 * Wraps Node 20's module loader directly, which avoids starting a hooks thread. Returns whether it
 * could.
 */
function wrapModuleLoader(): boolean {
  const loader = node20Loader();
  if (!loader) return false;
  const prototype = Object.getPrototypeOf(loader) as typeof loader;
  const { load } = prototype;
  prototype.load = async function (url, context) {
    return rewriteModule(await load.call(this, url, context), url);
  };
  Reflect.set(globalThis, REWRITE, rewriteModule);
  return true;
}

function orderImports(journal: Journal): void {
  Reflect.set(globalThis, Symbol.for(IMPORT), (specifier: unknown, load: () => Promise<unknown>) =>
    isMuted() ? load() : journal.importInOrder(String(specifier), load),
  );
  Reflect.set(globalThis, Symbol.for(BEGAN), () => isMuted() || journal.release());
  Reflect.set(globalThis, UNLOGGED, (action: () => unknown) => muted(action)());
  if (hasSyncHooks()) {
    moduleApi().registerHooks({
      resolve: (specifier, context, next) => muted(next)(specifier, context),
      load: muted((url, context, next) =>
        isRequire(context) ? next(url, context) : rewriteModule(next(url, context), url),
      ),
    });
  } else if (!wrapModuleLoader()) {
    moduleApi().register(ownFile('replay/ambient/import-hook.js'));
  }
  // A function's text may be run elsewhere, such as in a Worker, so it must not show rewritten
  // imports.
  const { toString } = Function.prototype;
  // oxlint-disable-next-line no-extend-native -- it gives the text that the program has written
  Function.prototype.toString = {
    toString(this: Callable): string {
      return restoreImports(toString.call(this));
    },
  }.toString;

  // A `require` hook that compiles may read the clock or not, depending on its cache, so loading is
  // muted.
  const modules = Module.prototype as unknown as Record<'load' | '_compile', Callable>;
  const { load, _compile: compile } = modules;
  modules.load = function (...args) {
    return muted(() => load.apply(this, args))();
  };
  modules._compile = function (source: string, path: string, ...rest) {
    const run = (): unknown => compile.call(this, rewriteImports(source, path), path, ...rest);
    return muted(run, isLeftAlone(path))();
  };
}
