// Runs last before a program that is recorded or replayed, so that its first module is already so.
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import { ownFile } from '../base/places.js';

/** The launcher may be another copy of the package than the program's. */
function library(): string {
  try {
    return pathToFileURL(createRequire(process.argv[1]).resolve('inuktitut')).href;
  } catch {
    return ownFile('index.js').href;
  }
}

if (isMainThread) await import(library());
