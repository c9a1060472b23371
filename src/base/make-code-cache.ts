// The build runs this, and so does the first use of an installed package.
import { loadCoreScript, writeCodeCache } from './code-cache.js';
import { checkNotBundled } from './support.js';

writeCodeCache();

// The export keeps these functions among the exports of their chunk, for the module that
// scripts/core-script.js writes.
export { checkNotBundled, loadCoreScript };
