// Sends each import() of a module through the journal. No line or column moves, so source maps hold.
import { fileURLToPath } from 'node:url';
import { COMPILER_FOLDERS, type Loaded, unlogged } from '../../base/loader.js';
import { LIBRARY, loadDependency } from '../../base/places.js';

export const IMPORT = 'inuktitut.import';
export const BEGAN = 'inuktitut.began';
/** Replaces the keyword `import`, and has the same length. */
const STAND_IN = '$inuk$';
const DEFINITION = `\n;function ${STAND_IN}(s, o) { return globalThis[Symbol.for('${IMPORT}')](s, () => import(s, o)); }\n`;

const LEFT_ALONE = [LIBRARY.href, fileURLToPath(LIBRARY), ...COMPILER_FOLDERS];

/** Whether a path or URL is of this library or of its compiler. */
export function isLeftAlone(place: string): boolean {
  return LEFT_ALONE.some((each) => place.includes(each));
}

let marked = 0;

/** Makes a module that may await at its top level say when it is about to run. */
function markStart(source: string, url: string): string {
  if (!/\bawait\b/.test(source) || isLeftAlone(url)) return source;
  const startCall = `globalThis[Symbol.for('${BEGAN}')](${++marked})`;
  return `${source}\n;import "data:text/javascript,${startCall}";\n`;
}

/** Rewrites each import() in the source of a module. `place` is the module's path or URL. */
export function rewriteImports(source: string, place: string): string {
  if (!/\bimport\s*\(/.test(source) || isLeftAlone(place) || source.includes(DEFINITION))
    return source;
  let starts: number[];
  try {
    // The lexer is loaded only now: it takes milliseconds, and most programs have no import().
    const { ImportType, initSync, parse } = unlogged(() =>
      loadDependency('es-module-lexer'),
    ) as typeof import('es-module-lexer');
    initSync();
    starts = parse(source)[0].flatMap(({ t, ss }) => (t === ImportType.Dynamic ? [ss] : []));
  } catch {
    // Node will report the syntax error.
    return source;
  }
  if (starts.length === 0) return source;
  const ends = [0, ...starts.toSorted((a, b) => a - b).map((start) => start + STAND_IN.length)];
  const pieces = ends.map((end, i) =>
    source.slice(end, i + 1 < ends.length ? ends[i + 1] - STAND_IN.length : undefined),
  );
  return pieces.join(STAND_IN) + DEFINITION;
}

/** Undoes `rewriteImports`, for a piece of a module. */
export function restoreImports(text: string): string {
  return text.replaceAll(STAND_IN, 'import');
}

/** Rewrites a module that the next load hook has returned. */
export function rewriteModule<T extends Loaded>(loaded: T, url: string): T {
  const { format, source } = loaded;
  if (!format?.startsWith('module') || !source) return loaded;
  const text = typeof source === 'string' ? source : new TextDecoder().decode(source);
  return { ...loaded, source: markStart(rewriteImports(text, url), url) };
}
