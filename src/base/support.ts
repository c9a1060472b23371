// Refuses the settings in which the library would crash or hang.
import { existsSync } from 'node:fs';
import { failure } from './errors.js';
import { ownFile } from './places.js';

export function checkRuntime(): void {
  const other = process.versions.bun ? 'Bun' : process.versions.deno ? 'Deno' : undefined;
  if (!other) return;
  const error = failure('ERR_UNSUPPORTED', `inuktitut needs Node, and does not run on ${other}.`);
  error.stack = String(error);
  throw error;
}

/** Recording, replay and tracing load their modules by `require`. */
export function checkCanRequireModules(): void {
  if (process.features.require_module) return;
  throw failure(
    'ERR_UNSUPPORTED',
    `recording, replay and tracing need Node 20.19, 22.12 or later, with require() of ES modules, and this is ${process.version}.`,
  );
}

/** Call before starting a thread or a process from one of the library's files. */
export function checkNotBundled(): void {
  if (existsSync(ownFile('job/pool-manager-thread.js'))) return;
  throw failure(
    'ERR_BUNDLED',
    'inuktitut has been bundled into this program, and so cannot find its addon and the files of ' +
      'its threads. Mark the package as external: for esbuild, --external:inuktitut.',
  );
}
