// A loader hook. Outside a "type": "module" package, tsx takes a .ts file for CommonJS, where the
// top-level `await run(...)` of every program is an error.
import { readFile } from 'node:fs/promises';
import type { ResolveHook } from 'node:module';

const AWAITS_AT_TOP = /^((export\s+)?(const|let|var)\s[^=]*=\s*)?await\s/m;
const IMPORTS = /^\s*(import\s*[\w{*'"]|export\s)/m;
/** Before any comment on its line. */
const USES_COMMONJS = /^(?!\s*\*)((?!\/[/*]).)*\b(require\(|module\.exports|__dirname|__filename)/m;

export const resolve: ResolveHook = async (specifier, context, next) => {
  const found = await next(specifier, context);
  if (found.format === 'module' || !/^file:.*\.tsx?(\?|$)/.test(found.url)) return found;
  const source = await readFile(new URL(found.url), 'utf8');
  const isModule =
    AWAITS_AT_TOP.test(source) ||
    source.includes('import.meta') ||
    (IMPORTS.test(source) && !USES_COMMONJS.test(source));
  return isModule ? { ...found, format: 'module' } : found;
};
