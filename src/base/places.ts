// Where the package's own files are. The build moves modules, but keeps this one a folder below the
// root of the compiled library.

/** The folder of the compiled library. A CommonJS bundle has no URL: see `checkNotBundled`. */
export const LIBRARY = new URL('..', import.meta.url ?? 'file:///');

/** Resolves `path`, which must name an entry in rolldown.config.js or a file outside LIBRARY. */
export function ownFile(path: string): URL {
  return new URL(path, LIBRARY);
}

/**
 * Loads one of the library's entries on demand. Most ranks never need it, and save milliseconds.
 */
export function loadOwn(path: string): unknown {
  return loadDependency(`./${path}`);
}

/** Loads a dependency synchronously, for code that seldom needs it and cannot await. */
export function loadDependency(name: string): unknown {
  return process.getBuiltinModule('node:module').createRequire(ownFile('index.js'))(name);
}

/** `node:net`, which takes 4 ms to load and which a pool thread never needs. */
export function net(): typeof import('node:net') {
  return process.getBuiltinModule('node:net');
}
