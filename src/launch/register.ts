// Lets this thread import TypeScript.
import { createRequire, register } from 'node:module';
import { fileURLToPath } from 'node:url';
import { register as registerCommonJs } from 'tsx/cjs/api';
import { register as registerModules } from 'tsx/esm/api';

const LIBRARY = [fileURLToPath(new URL('..', import.meta.url)), '/node_modules/inuktitut/dist/'];

process.setSourceMapsEnabled(true);

// First, so that tsx builds on its answer.
register('./module-format.js', import.meta.url);
registerModules();

// For `require`, tsx would compile a second copy of this library, with services of its own.
const { extensions } = createRequire(import.meta.url);
const loadAsItIs = extensions['.js'];
registerCommonJs();
const compile = extensions['.js'];
extensions['.js'] = (module, file) =>
  (LIBRARY.some((place) => file.includes(place)) ? loadAsItIs : compile)(module, file);
