// The last preload of a recorded or replayed program. It loads the library, so that the journal is
// in place before the program's first module runs.
import { existsSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import { ownFile } from '../base/places.js';
import { MEMBERSHIP, type Membership } from './control.js';

/**
 * Finds the program's copy of the package. The launcher may be another copy of the package than the
 * program's. `require.resolve` would find that too, but would load the TypeScript compiler's hooks
 * for it, which takes 30 ms.
 */
function library(folder: string): URL {
  const entry = join(folder, 'node_modules/inuktitut/dist/index.js');
  if (existsSync(entry)) return pathToFileURL(realpathSync(entry));
  return folder === dirname(folder) ? resolvedByNode() : library(dirname(folder));
}

/**
 * The fallback for a package manager that has no node_modules folder, and for the package's own
 * programs.
 */
function resolvedByNode(): URL {
  try {
    const { createRequire } = process.getBuiltinModule('node:module');
    return pathToFileURL(createRequire(process.argv[1]).resolve('inuktitut'));
  } catch {
    return ownFile('index.js');
  }
}

if (isMainThread) {
  await import(library(dirname(realpathSync(process.argv[1]))).href);
  // A launcher that explores starts the ranks of a run early, and sends the secret only when the
  // run is to begin.
  await (Reflect.get(globalThis, MEMBERSHIP) as Membership | undefined)?.secret();
}
