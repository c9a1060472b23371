// Where the package's own files are. The build moves modules about, but keeps this one a level down.

/** The folder of the compiled library. A CommonJS bundle has no URL: see `checkNotBundled`. */
export const LIBRARY = new URL('..', import.meta.url ?? 'file:///');

/** `path` is that of an entry in rolldown.config.js, or leads out of the folder. */
export function ownFile(path: string): URL {
  return new URL(path, LIBRARY);
}

/** An entry that most ranks never need, and that would take each milliseconds to load. */
export function loadOwn(path: string): unknown {
  return loadDependency(`./${path}`);
}

/** A package that this one depends on, for code that seldom needs it and cannot await. */
export function loadDependency(name: string): unknown {
  return process.getBuiltinModule('node:module').createRequire(ownFile('index.js'))(name);
}

/** `node:net`, which takes 4 ms to load and which a pool thread never needs. */
export function net(): typeof import('node:net') {
  return process.getBuiltinModule('node:net');
}
