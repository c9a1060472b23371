// Finds the file that an import means, and tells what kind of module it is.
import { readFileSync, statSync } from 'node:fs';
import { dirname, extname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { TYPESCRIPT_FILE } from '../../base/loader.js';
import type { Tsconfig } from './tsconfig.js';

/** An import names the compiled file, and TypeScript looks for its source first. */
const SOURCES_OF: Record<string, string[]> = {
  '.js': ['.ts', '.tsx', '.js', '.jsx'],
  '.jsx': ['.tsx', '.ts', '.jsx', '.js'],
  '.mjs': ['.mts', '.mjs'],
  '.cjs': ['.cts', '.cjs'],
};
const IMPLIED = ['.ts', '.tsx', '.jsx', '.js', '.json'];

const AWAITS_AT_TOP = /^((export\s+)?(const|let|var)\s[^=]*=\s*)?await\s/m;
const IMPORTS = /^\s*(import\s*[\w{*'"]|export\s)/m;
/** Matches a use of CommonJS that is not within a comment on its line. */
const USES_COMMONJS = /^(?!\s*\*)((?!\/[/*]).)*\b(require\(|module\.exports|__dirname|__filename)/m;

export function isDependency(path: string): boolean {
  return /[\\/]node_modules[\\/]/.test(path);
}

function isFile(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch {
    return false;
  }
}

function sourceAt(path: string): string | undefined {
  const extension = extname(path);
  const stem = path.slice(0, path.length - extension.length);
  const candidates = SOURCES_OF[extension]?.map((each) => stem + each) ?? [
    ...(extension ? [path] : []),
    ...IMPLIED.map((each) => path + each),
    ...IMPLIED.map((each) => join(path, `index${each}`)),
  ];
  return candidates.find(isFile);
}

/** The URL that an import means by TypeScript's rules, or undefined if they do not find one. */
export function locate(
  specifier: string,
  parentUrl: string | undefined,
  tsconfig: Tsconfig,
): string | undefined {
  if (!parentUrl?.startsWith('file:') || /[?#]/.test(specifier.slice(1))) return undefined;
  let path: string | undefined;
  if (/^(\.\.?(\/|$)|\/|file:)/.test(specifier)) {
    const named = fileURLToPath(new URL(specifier, parentUrl));
    path = TYPESCRIPT_FILE.test(parentUrl) ? sourceAt(named) : undefined;
  } else if (!specifier.includes(':') && !isDependency(parentUrl)) {
    path = tsconfig.candidatesFor(specifier).map(sourceAt).find(Boolean);
  }
  return path && pathToFileURL(path).href;
}

const packageTypes = new Map<string, unknown>();

function packageTypeIn(folder: string): unknown {
  if (packageTypes.has(folder)) return packageTypes.get(folder);
  const manifest = join(folder, 'package.json');
  let type: unknown;
  if (isFile(manifest)) type = parseManifest(manifest)?.type;
  else if (dirname(folder) !== folder) type = packageTypeIn(dirname(folder));
  packageTypes.set(folder, type);
  return type;
}

function parseManifest(path: string): { type?: unknown } | undefined {
  try {
    return JSON.parse(readFileSync(path, 'utf8').replace(/^\uFEFF/, '')) as { type?: unknown };
  } catch {
    // Node says what is wrong with it, if that matters.
    return undefined;
  }
}

/**
 * - 'typescript': an ES module that this loader compiles.
 * - 'node': Node loads it as it is.
 * - 'tsx': CommonJS TypeScript, JSX, JSON and the like, which are left to tsx.
 */
export type ModuleKind = 'typescript' | 'node' | 'tsx';

export function kindOf(url: string): ModuleKind {
  if (!url.startsWith('file:')) return 'node';
  // tsx has resolved it, and has put a note to itself in the query and perhaps in the path.
  if (/[?&]tsx-commonjs-/.test(url)) return 'tsx';
  const path = fileURLToPath(url);
  const extension = extname(path);
  if (extension === '.mts') return 'typescript';
  if (extension === '.cts' || extension === '.jsx' || extension === '.json') return 'tsx';
  const isInModulePackage = (): boolean => packageTypeIn(dirname(path)) === 'module';
  if (extension === '.js') return isDependency(path) || isInModulePackage() ? 'node' : 'tsx';
  if (extension !== '.ts' && extension !== '.tsx') return 'node';
  return isInModulePackage() || looksLikeModule(path) ? 'typescript' : 'tsx';
}

/** Outside a "type": "module" package, the top-level `await run(...)` of a program must still work. */
function looksLikeModule(path: string): boolean {
  const source = readFileSync(path, 'utf8');
  return (
    AWAITS_AT_TOP.test(source) ||
    source.includes('import.meta') ||
    (IMPORTS.test(source) && !USES_COMMONJS.test(source))
  );
}
