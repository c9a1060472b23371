// What the TypeScript loader and a recorded run must agree on about module hooks.
import { loadDependency } from './places.js';

export const TYPESCRIPT_FILE = /\.[cm]?tsx?(\?|#|$)/;

/** The flag with which a rank on Node 20 loads TypeScript with no thread for hooks. */
export const EXPOSE_INTERNALS = '--expose-internals';

/** Folders of the packages that compile a program. None of their code is the program's own. */
export const COMPILER_FOLDERS = ['tsx', 'esbuild', 'get-tsconfig'].map(
  (name) => `/node_modules/${name}/`,
);

/**
 * A key on globalThis, since the launcher may be another copy of the package than the program's. In
 * a recorded or replayed thread it holds a function that runs an action with nothing logged.
 */
export const UNLOGGED = Symbol.for('inuktitut.unlogged');

/**
 * Runs `action` without recording it. The loader needs this: its clock reads depend on its cache.
 */
export function unlogged<T>(action: () => T): T {
  const run = Reflect.get(globalThis, UNLOGGED) as ((action: () => T) => T) | undefined;
  return run ? run(action) : action();
}

export interface Resolved {
  url: string;
  format?: string | null;
}

export interface Loaded {
  format?: string | null;
  source?: string | ArrayBuffer | NodeJS.TypedArray | null;
  shortCircuit?: boolean;
}

export interface HookContext {
  conditions: Iterable<string>;
  parentURL?: string;
  format?: string | null;
  importAttributes?: { type?: string };
}

export type Hook<R> = (
  name: string,
  context: HookContext,
  next: (name: string, context: HookContext) => R,
) => R;

export interface SyncHooks {
  resolve: Hook<Resolved>;
  load: Hook<Loaded>;
}

/** By major version of Node: the first release whose `registerHooks` works well with CommonJS. */
const FIRST_RELIABLE_HOOKS: Record<number, [minor: number, patch: number]> = {
  22: [22, 3],
  24: [11, 1],
  25: [1, 0],
};

/** Whether to use `module.registerHooks`. Otherwise hooks need `module.register`, and a thread. */
export function hasSyncHooks(): boolean {
  const [major, minor, patch] = process.versions.node.split('.').map(Number);
  const first = FIRST_RELIABLE_HOOKS[major];
  return first ? minor > first[0] || (minor === first[0] && patch >= first[1]) : major >= 26;
}

/** `node:module`, with what the types of Node 20 lack. */
export function moduleApi(): typeof import('node:module') & {
  registerHooks(hooks: SyncHooks): { deregister(): void };
} {
  return process.getBuiltinModule('node:module') as ReturnType<typeof moduleApi>;
}

/** Whether a synchronous hook has been called for `require`. */
export function isRequire({ conditions }: HookContext): boolean {
  const names = [...(conditions ?? [])];
  return names.includes('require') && !names.includes('import');
}

export type Resolve<R> = (
  specifier: string,
  parentUrl: string | undefined,
  attributes: object,
) => R;

export interface ModuleLoader {
  resolve: Resolve<Resolved | Promise<Resolved>>;
  resolveSync: Resolve<Resolved>;
  load(url: string, context: HookContext): Promise<Loaded & { responseURL: string }>;
  register(...args: unknown[]): unknown;
}
export const LOADER_METHODS = ['resolve', 'resolveSync', 'load', 'register'] as const;

/** Node's own module loader, if this is Node 20 and has been given EXPOSE_INTERNALS. */
export function node20Loader(): ModuleLoader | undefined {
  if (!process.version.startsWith('v20.') || !process.execArgv.includes(EXPOSE_INTERNALS))
    return undefined;
  const internals = loadDependency('internal/modules/esm/loader') as {
    getOrInitializeCascadedLoader?(): ModuleLoader;
  };
  const loader = internals.getOrInitializeCascadedLoader?.();
  return LOADER_METHODS.every((name) => typeof loader?.[name] === 'function') ? loader : undefined;
}

/**
 * A key on globalThis, like UNLOGGED. In a recorded thread on Node 20 it holds the function that
 * rewrites each module's source.
 */
export const REWRITE = Symbol.for('inuktitut.rewrite');

export function rewritten<T extends Loaded>(loaded: T, url: string): T {
  const rewrite = Reflect.get(globalThis, REWRITE) as ((loaded: T, url: string) => T) | undefined;
  return rewrite ? rewrite(loaded, url) : loaded;
}
