// The loader, for a Node that runs hooks on a thread of their own.
import { fileURLToPath } from 'node:url';
import type { Hook, Loaded, Resolved } from '../../base/loader.js';
import { compile } from './compile.js';
import { kindOf, locate } from './files.js';
import { needsTsx, ownResolution, ownSource, withFormat } from './routing.js';
import { Tsconfig } from './tsconfig.js';

interface AsyncHooks {
  initialize(data: object): Promise<void>;
  resolve: Hook<Promise<Resolved>>;
  load: Hook<Promise<Loaded>>;
}

/** Typed as a string, since the module has no declarations. */
const TSX_HOOKS: string = 'tsx/esm';

let tsconfig: Tsconfig;
let tsxHooks: Promise<AsyncHooks> | undefined;

function tsx(): Promise<AsyncHooks> {
  return (tsxHooks ??= (import(TSX_HOOKS) as Promise<AsyncHooks>).then(async (hooks) => {
    await tsconfig.forTsx(() => hooks.initialize({ tsconfig: process.env.TSX_TSCONFIG_PATH }));
    return hooks;
  }));
}

export function initialize(program: string | undefined): void {
  tsconfig = new Tsconfig(program);
}

export const resolve: AsyncHooks['resolve'] = async (specifier, context, next) => {
  if (specifier.startsWith('node:') || specifier === TSX_HOOKS) return next(specifier, context);
  try {
    const target = locate(specifier, context.parentURL, tsconfig) ?? specifier;
    const own = ownResolution(await next(target, context));
    if (own) return own;
  } catch {
    // tsx knows more places to look, and fails in Node's words.
  }
  const nextWithFormat: typeof next = async (...args) => withFormat(await next(...args));
  return (await tsx()).resolve(specifier, context, nextWithFormat);
};

export const load: AsyncHooks['load'] = async (url, context, next) => {
  if (kindOf(url) === 'typescript') {
    const own = ownSource(url, await compile(fileURLToPath(url), tsconfig), tsconfig);
    return own ?? (await tsx()).load(url, context, next);
  }
  return needsTsx(url, context) ? (await tsx()).load(url, context, next) : next(url, context);
};
