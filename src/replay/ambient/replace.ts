// Puts our functions in the place of Node's.
import { ownFile } from '../../base/places.js';
import { isMuted } from '../mute.js';
import { isLeftAlone } from './rewrite.js';

// oxlint-disable-next-line typescript/no-explicit-any -- whatever the function that is replaced takes
export type Callable = (this: any, ...args: any[]) => any;

/** The internal module of Node's that copies a built-in module's exports for `import`. */
const IMPORTS = 'node:internal/bootstrap/realm';
/** Modules of Node's that call its public functions for the program, as a package would. */
const LIKE_A_PACKAGE = /^node:internal\/(fs\/streams|streams\/fast-utf8-stream|deps\/undici)/;
/** Programs that come with the library, and runtimes whose I/O is done for the program. */
const OWN_PROGRAMS = ['arrays/', 'bench/', 'chunks/suite.js', 'examples/'].map(
  (folder) => ownFile(folder).href,
);

let getsOriginals = (file: string): boolean => file.startsWith('node:') && file !== IMPORTS;

/**
 * Gives this library and its compiler the original functions, so that their I/O is not recorded.
 * Call it on a thread whose I/O is.
 */
export function exemptLibrary(): void {
  const known = new Map<string, boolean>();
  const isExempt = (file: string): boolean =>
    file.startsWith('node:')
      ? file !== IMPORTS && !LIKE_A_PACKAGE.test(file)
      : isLeftAlone(file) && !OWN_PROGRAMS.some((folder) => file.startsWith(folder));
  getsOriginals = (file) => known.get(file) ?? known.set(file, isExempt(file)).get(file)!;
}

const firstFile = (_: Error, frames: NodeJS.CallSite[]): unknown => frames[0]?.getFileName();

function fileThatCalled(callee: Callable): string {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: string | null } = {};
  Error.prepareStackTrace = firstFile;
  Error.stackTraceLimit = 1;
  Error.captureStackTrace(holder, callee);
  const file = holder.stack ?? '';
  Error.prepareStackTrace = prepareStackTrace;
  Error.stackTraceLimit = stackTraceLimit;
  return file;
}

function unlessMuted(real: Callable, ours: Callable): Callable {
  const either: Callable = function (...args) {
    return (isMuted() ? real : ours).apply(this, args);
  };
  // Symbol properties are copied too, since `promisify` reads them.
  for (const source of [real, ours]) {
    for (const key of [...Object.keys(source), ...Object.getOwnPropertySymbols(source)]) {
      const value: unknown = Reflect.get(source, key);
      const enumerable = typeof key === 'string';
      Object.defineProperty(either, key, { value, enumerable, writable: true, configurable: true });
    }
  }
  return Object.defineProperties(either, {
    name: { value: real.name },
    length: { value: real.length },
  });
}

/**
 * Replaces a method with what `make` returns. `make` is given the original, which muted code still
 * gets. A missing function stays missing.
 */
export function replace(
  target: object,
  name: PropertyKey,
  make: (real: Callable) => Callable,
): void {
  const real = Reflect.get(target, name) as Callable | undefined;
  if (typeof real !== 'function') return;
  const value = unlessMuted(real, make(real));
  Object.defineProperty(target, name, { value, writable: true, configurable: true });
}

interface Export {
  readonly original: Callable;
  current: Callable;
}

const exportsByGetter = new WeakMap<object, Export>();

function exportOf(module: object, name: string): Export {
  const getter = Object.getOwnPropertyDescriptor(module, name)?.get;
  const known = getter && exportsByGetter.get(getter);
  if (known) return known;
  const original = Reflect.get(module, name) as Callable;
  const made = { original, current: original };
  const get = (): Callable => (getsOriginals(fileThatCalled(get)) ? original : made.current);
  const set = (value: Callable): void => void (made.current = value);
  exportsByGetter.set(get, made);
  Object.defineProperty(module, name, { get, set, configurable: true });
  return made;
}

/**
 * Replaces an export of a built-in module. Node's own modules still get the original, since they
 * keep what they import.
 */
export function replaceExport(module: object, name: string, ours: Callable): void {
  exportOf(module, name).current = ours;
}

/**
 * Like `replace`, for an export of a built-in module. `make` is given the last replacement, if
 * there is one.
 */
export function wrapExport(module: object, name: string, make: (real: Callable) => Callable): void {
  if (!(name in module)) return;
  const found = exportOf(module, name);
  if (found.current) found.current = unlessMuted(found.current, make(found.current));
}

/** What the program gets for an export. This library itself is given the original. */
export function programsExport(module: object, name: string): Callable {
  return exportOf(module, name).current;
}

/** Finds the symbol with that description among the own keys of one of Node's objects. */
export function symbolOf(object: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(object).find((key) => key.description === description);
}
