// Lets this thread import TypeScript.
import { hasSyncHooks, moduleApi } from '../base/loader.js';
import { ownFile } from '../base/places.js';
import { registerCommonJs } from './typescript/commonjs.js';
import { registerSyncHooks } from './typescript/sync-hooks.js';

process.setSourceMapsEnabled(true);
if (hasSyncHooks()) registerSyncHooks();
else moduleApi().register(ownFile('launch/typescript/thread-hooks.js'));
registerCommonJs();
