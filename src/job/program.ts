// What a pool thread needs to become part of the program that its main thread runs.
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { invalid } from '../base/errors.js';
import type { Assignment } from '../launch/control.js';

export interface Program {
  /** The URL of the module that declares the services. Code from `node -e` has none. */
  readonly module: string | undefined;
  readonly argv: readonly string[];
  readonly assignment: Assignment | undefined;
}

/** On a pool thread, what `run` calls instead of joining a job. */
export const poolThread: { onRun?: () => void } = {};

export function moduleUrl(given: unknown): string | undefined {
  if (given instanceof URL) return given.href;
  if (typeof given === 'string') return /^[a-z]+:/.test(given) ? given : pathToFileURL(given).href;
  if (given !== undefined) throw invalid('module', 'a path or a URL', given);
  if (!process.argv[1]) return undefined;
  try {
    // As Node found it: `node app` may mean app.js.
    return pathToFileURL(createRequire(import.meta.url).resolve(resolve(process.argv[1]))).href;
  } catch {
    return undefined;
  }
}
