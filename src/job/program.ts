// What a pool thread needs to become part of the program that its main thread runs.
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { failure, invalid, messageOf } from '../base/errors.js';
import { ownFile } from '../base/places.js';
import type { Assignment } from '../launch/control.js';

export interface Program {
  /** The URL of the module that declares the services. Code from `node -e` has none. */
  readonly module: string | undefined;
  /** Whether `module` is the process's entry module because the user has named none. */
  readonly isEntry: boolean;
  /** Whether its job has been opened inside an application, which no thread may end. */
  readonly isEmbedded?: boolean;
  readonly argv: readonly string[];
  readonly assignment: Assignment | undefined;
}

/** On a pool thread: what `run` calls instead of joining a job, and the module that it has loaded. */
export const poolThread: { onRun?: () => void; module?: string } = {};

export function moduleUrl(given: unknown): string | undefined {
  if (given instanceof URL) return given.href;
  if (typeof given === 'string') return /^[a-z]+:/.test(given) ? given : pathToFileURL(given).href;
  if (given !== undefined) throw invalid('module', 'a path or a URL', given);
  if (!process.argv[1]) return undefined;
  try {
    // Resolves the entry as Node did: `node app` may mean app.js.
    return pathToFileURL(createRequire(ownFile('index.js')).resolve(resolve(process.argv[1]))).href;
  } catch {
    return undefined;
  }
}

const ADVICE =
  'Give run the option `module`, to name a module that only declares the services, or use createPool.';

function nameOf(module: string): string {
  return module.startsWith('file:') ? fileURLToPath(module) : module;
}

/** What a task fails with when its thread could not load the program. */
export function loadFailure({ module, isEntry }: Program, error: unknown): unknown {
  if (!isEntry || module === undefined) return error;
  const text =
    `each thread loads the entry module ${nameOf(module)} again, to find the services, and that has ` +
    `failed: ${messageOf(error).replace(/\.$/, '')}. ${ADVICE}`;
  return failure('ERR_THREAD_LOAD', text, error);
}

/** The file that has called `callee`. It is as Node loaded it, whatever source maps say. */
export function callerOf(callee: (...args: never[]) => unknown): string | undefined {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: string } = {};
  try {
    Error.stackTraceLimit = 1;
    Error.prepareStackTrace = (_, [frame]) => frame?.getFileName();
    Error.captureStackTrace(holder, callee);
    return holder.stack ?? undefined;
  } catch {
    // Changing `Error` throws under --frozen-intrinsics.
    return undefined;
  } finally {
    Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}

/**
 * Returns a warning to show when threads start, if `run` was called from outside the entry module.
 */
export function entryWarning(
  { module, isEntry }: Program,
  caller: string | undefined,
): string | undefined {
  if (!isEntry || !module || !caller || caller.startsWith('node:')) return undefined;
  if (nameOf(caller).replace(/\?.*/, '') === nameOf(module)) return undefined;
  return (
    `run was called from ${nameOf(caller)}, but each thread loads the entry module ${nameOf(module)}, ` +
    `and so repeats what that does before run. ${ADVICE}`
  );
}
