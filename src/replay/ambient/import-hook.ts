// A loader hook.
import type { LoadHook } from 'node:module';
import { markStart, rewriteImports } from './rewrite.js';

export const load: LoadHook = async (url, context, next) => {
  const loaded = await next(url, context);
  const { format, source } = loaded;
  if (!format?.startsWith('module') || !source) return loaded;
  const text = typeof source === 'string' ? source : new TextDecoder().decode(source);
  return { ...loaded, source: markStart(rewriteImports(text, url), url) };
};
