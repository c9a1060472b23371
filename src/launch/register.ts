// Lets this thread import TypeScript.
import { fileURLToPath } from 'node:url';
import { workerData } from 'node:worker_threads';
import { hasSyncHooks, moduleApi } from '../base/loader.js';
import { ownFile } from '../base/places.js';
import { registerCommonJs } from './typescript/commonjs.js';
import { wrapModuleLoader } from './typescript/node20-hooks.js';
import { registerSyncHooks } from './typescript/sync-hooks.js';
import { Tsconfig } from './typescript/tsconfig.js';

/** The module that a pool thread loads, and otherwise the process's entry. */
function programPath(): string | undefined {
  const module: unknown = workerData?.program?.module;
  return typeof module === 'string' && module.startsWith('file:')
    ? fileURLToPath(module)
    : process.argv[1];
}

const program = programPath();
const tsconfig = new Tsconfig(program);
const useThread = (): void =>
  moduleApi().register(ownFile('launch/typescript/thread-hooks.js'), { data: program });

process.setSourceMapsEnabled(true);
if (hasSyncHooks()) registerSyncHooks(tsconfig, useThread);
else if (!wrapModuleLoader(tsconfig, useThread)) useThread();
registerCommonJs(tsconfig);
