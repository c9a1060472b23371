// Lets this thread import TypeScript.
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { register as registerCommonJs } from 'tsx/cjs/api';
import { LIBRARY, ownFile } from '../base/places.js';

const COPIES = [fileURLToPath(LIBRARY), '/node_modules/inuktitut/dist/'];

const loader: { register(url: URL): void; registerHooks?: unknown } =
  process.getBuiltinModule('node:module');

process.setSourceMapsEnabled(true);

// Where Node has `registerHooks`, tsx would compile on this thread. A recording would then hold its
// readings of the clock, which depend on its cache, and our own hooks would run before it, not after.
const { registerHooks } = loader;
if (registerHooks) loader.registerHooks = undefined;
const { register: registerModules } = await import('tsx/esm/api');
if (registerHooks) loader.registerHooks = registerHooks;

// First, so that tsx builds on its answer.
loader.register(ownFile('launch/module-format.js'));
registerModules();

// For `require`, tsx would compile a second copy of this library, with services of its own.
const { extensions } = createRequire(import.meta.url);
const loadAsItIs = extensions['.js'];
registerCommonJs();
const compile = extensions['.js'];
extensions['.js'] = (module, file) =>
  (COPIES.some((place) => file.includes(place)) ? loadAsItIs : compile)(module, file);
