// Turns one TypeScript module into JavaScript, through the cache.
import { readFileSync } from 'node:fs';
import type { TransformOptions } from 'esbuild';
import { loadDependency } from '../../base/places.js';
import { type Compiled, type CompileInputs, readCache, writeCache } from './cache.js';
import type { Tsconfig } from './tsconfig.js';

/** Raise it whenever this file would compile the same source differently. */
const REVISION = 1;

/** Makes `import()` of compiled CommonJS give its exports, as it does under tsx and tsc. */
const UNWRAP_DEFAULT =
  '.then((m) => (Object.keys(m).length === 1 && m.default?.__esModule ? m.default : m))';

const esbuild = (): typeof import('esbuild') =>
  loadDependency('esbuild') as typeof import('esbuild');

function inputsOf(path: string, tsconfig: Tsconfig): CompileInputs {
  const source = readFileSync(path, 'utf8');
  return { path, source, settings: `${REVISION} ${tsconfig.fingerprint}` };
}

function optionsFor(path: string, tsconfig: Tsconfig): TransformOptions {
  return {
    sourcefile: path,
    loader: path.endsWith('x') ? 'tsx' : 'ts',
    format: 'esm',
    target: `node${process.versions.node}`,
    sourcemap: 'inline',
    keepNames: true,
    tsconfigRaw: tsconfig.settingsFor(path) as TransformOptions['tsconfigRaw'],
  };
}

function finish(inputs: CompileInputs, code: string): Compiled {
  const lexer = loadDependency('es-module-lexer') as typeof import('es-module-lexer');
  lexer.initSync();
  const [found] = lexer.parse(code);
  const ends = found.flatMap(({ t, se }) => (t === lexer.ImportType.Dynamic ? [se] : []));
  for (const end of ends.toSorted((a, b) => b - a))
    code = code.slice(0, end) + UNWRAP_DEFAULT + code.slice(end);
  const compiled = { code, imports: found.flatMap(({ n }) => n ?? []) };
  writeCache(inputs, compiled);
  return compiled;
}

export function compileSync(path: string, tsconfig: Tsconfig): Compiled {
  const inputs = inputsOf(path, tsconfig);
  return (
    readCache(inputs) ??
    finish(inputs, esbuild().transformSync(inputs.source, optionsFor(path, tsconfig)).code)
  );
}

export async function compile(path: string, tsconfig: Tsconfig): Promise<Compiled> {
  const inputs = inputsOf(path, tsconfig);
  return (
    readCache(inputs) ??
    finish(inputs, (await esbuild().transform(inputs.source, optionsFor(path, tsconfig))).code)
  );
}
