// Decides who loads each module. Ordinary TypeScript comes from the cache. Whatever needs more goes
// to tsx, which is loaded only then, since it takes longer than all the rest of a rank's start.
import type { HookContext, Loaded, Resolved } from '../../base/loader.js';
import type { Compiled } from './cache.js';
import { kindOf, locate } from './files.js';
import type { Tsconfig } from './tsconfig.js';

/** Marks a TypeScript ES module as one, whatever its package says. */
export function withFormat(found: Resolved): Resolved {
  return kindOf(found.url) === 'typescript' ? { ...found, format: 'module' } : found;
}

/** What the next hook has resolved, or undefined if tsx must resolve that import. */
export function ownResolution(found: Resolved): Resolved | undefined {
  const kind = kindOf(found.url);
  if (kind === 'tsx') return undefined;
  return kind === 'typescript' ? { ...found, format: 'module' } : found;
}

/** Node loads JSON by itself if the import says that it is JSON. */
export function needsTsx(url: string, { importAttributes }: HookContext): boolean {
  return importAttributes?.type !== 'json' && kindOf(url) === 'tsx';
}

/**
 * The compiled module, or undefined if tsx must load it. tsx finds the named exports of CommonJS
 * TypeScript only for an importer that it has loaded itself.
 */
export function ownSource(url: string, compiled: Compiled, tsconfig: Tsconfig): Loaded | undefined {
  const importsCommonJs = compiled.imports.some((specifier) => {
    const target = locate(specifier, url, tsconfig);
    return target !== undefined && !target.endsWith('.json') && kindOf(target) === 'tsx';
  });
  return importsCommonJs
    ? undefined
    : { format: 'module', source: compiled.code, shortCircuit: true };
}
