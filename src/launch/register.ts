// Lets this thread import TypeScript.
import { createRequire, register } from 'node:module';
import { fileURLToPath } from 'node:url';
import { register as registerCommonJs } from 'tsx/cjs/api';
import { register as registerModules } from 'tsx/esm/api';
import { LIBRARY, ownFile } from '../base/places.js';

const COPIES = [fileURLToPath(LIBRARY), '/node_modules/inuktitut/dist/'];

process.setSourceMapsEnabled(true);

// First, so that tsx builds on its answer.
register(ownFile('launch/module-format.js'));
registerModules();

// For `require`, tsx would compile a second copy of this library, with services of its own.
const { extensions } = createRequire(import.meta.url);
const loadAsItIs = extensions['.js'];
registerCommonJs();
const compile = extensions['.js'];
extensions['.js'] = (module, file) =>
  (COPIES.some((place) => file.includes(place)) ? loadAsItIs : compile)(module, file);
