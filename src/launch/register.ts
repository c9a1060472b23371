// Lets this thread import TypeScript.
import { hasSyncHooks, moduleApi } from '../base/loader.js';
import { ownFile } from '../base/places.js';
import { registerCommonJs } from './typescript/commonjs.js';
import { wrapModuleLoader } from './typescript/node20-hooks.js';
import { registerSyncHooks } from './typescript/sync-hooks.js';

process.setSourceMapsEnabled(true);
const useThread = (): void => moduleApi().register(ownFile('launch/typescript/thread-hooks.js'));
if (hasSyncHooks()) registerSyncHooks();
else if (!wrapModuleLoader(useThread)) useThread();
registerCommonJs();
