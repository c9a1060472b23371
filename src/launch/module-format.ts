// A loader hook. Outside a "type": "module" package, tsx takes a .ts file for CommonJS, where the
// top-level `await run(...)` of every program is an error.
import { readFile } from 'node:fs/promises';
import type { ResolveHook } from 'node:module';

export const resolve: ResolveHook = async (specifier, context, next) => {
  const found = await next(specifier, context);
  if (found.format === 'module' || !/^file:.*\.tsx?(\?|$)/.test(found.url)) return found;
  const source = await readFile(new URL(found.url), 'utf8');
  const isModule = /^\s*(import\s*[\w{*'"]|export\s|await\s)/m.test(source);
  const needsCommonJs =
    /\b(require\(|module\.exports|__dirname|__filename)/.test(source) &&
    !source.includes('import.meta');
  return isModule && !needsCommonJs ? { ...found, format: 'module' } : found;
};
