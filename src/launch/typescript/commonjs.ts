// Lets `require` load TypeScript. tsx does that, and is loaded when the program first needs it.
import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { moduleApi, TYPESCRIPT_FILE, unlogged } from '../../base/loader.js';
import { LIBRARY, loadDependency, ownFile } from '../../base/places.js';
import { isDependency } from './files.js';
import type { Tsconfig } from './tsconfig.js';

const COPIES = [fileURLToPath(LIBRARY), '/node_modules/inuktitut/dist/'];
const MANIFEST = fileURLToPath(ownFile('../package.json'));

interface Resolver {
  _resolveFilename(request: string, parent?: { filename?: string }, ...rest: unknown[]): string;
}

function isLibrary(file: string): boolean {
  return file === MANIFEST || COPIES.some((place) => file.includes(place));
}

function isProgram(file: string | undefined): boolean {
  return typeof file === 'string' && isAbsolute(file) && !isDependency(file) && !isLibrary(file);
}

function registerTsx(): void {
  const { extensions } = moduleApi().createRequire(MANIFEST);
  const loadAsItIs = extensions['.js'];
  (loadDependency('tsx/cjs/api') as typeof import('tsx/cjs/api')).register();
  const compile = extensions['.js'];
  // tsx would compile a second copy of this library, with services of its own.
  extensions['.js'] = (module, file) => (isLibrary(file) ? loadAsItIs : compile)(module, file);
}

export function registerCommonJs(tsconfig: Tsconfig): void {
  const modules = moduleApi() as unknown as Resolver;
  const { _resolveFilename: resolveFilename } = modules;
  let isRegistered = false;
  modules._resolveFilename = function (request, parent, ...rest) {
    const isNeeded =
      !isRegistered &&
      !isLibrary(parent?.filename ?? '') &&
      (TYPESCRIPT_FILE.test(request) || isProgram(parent?.filename ?? request));
    if (!isNeeded) return resolveFilename.call(this, request, parent, ...rest);
    isRegistered = true;
    unlogged(() => tsconfig.forTsx(registerTsx));
    return modules._resolveFilename(request, parent, ...rest);
  };
}
