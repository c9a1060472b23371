// Lets this thread import TypeScript.
import { register } from 'node:module';
import { register as registerCommonJs } from 'tsx/cjs/api';
import { register as registerModules } from 'tsx/esm/api';

registerModules();
registerCommonJs();
register('./module-format.js', import.meta.url);
