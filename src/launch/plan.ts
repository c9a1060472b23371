// What to start, checked before anything is started.
import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { failure, invalid } from '../base/errors.js';
import {
  MAX_LOCAL_RANKS,
  maxBacklog,
  maxThreads,
  MOST_THREADS,
  threadPlaces,
} from '../base/limits.js';
import { addon } from '../kernel/addon.js';
import { transportChoice, type TransportName } from '../transport/bootstrap.js';

export interface LaunchOptions {
  ranks: number;
  args?: readonly string[];
  transport?: 'auto' | TransportName;
  /** Ends the job; `launch` then rejects with code 'ERR_ABORTED'. */
  signal?: AbortSignal;
  /** How many spawned threads run at once on each rank. Default: its share of the CPUs. */
  threads?: number;
  /** Starts each line of output with its rank. */
  tagOutput?: boolean;
  /** Flags for the Node of each rank. */
  nodeArgs?: readonly string[];
  /** Added to this process's environment. */
  env?: Readonly<Record<string, string | undefined>>;
  cwd?: string;
  /** Default: this process's. */
  stdout?: OutputStream;
  stderr?: OutputStream;
}

/** A Writable of Node's. */
export interface OutputStream {
  readonly writable: boolean;
  write(chunk: Uint8Array): boolean;
}

/** @internal */
export interface Plan {
  readonly ranks: number;
  /** The arguments of each rank's Node. */
  readonly argv: readonly string[];
  readonly env: NodeJS.ProcessEnv;
  readonly cwd: string;
  readonly tagOutput: boolean;
  readonly stdout: Writable;
  readonly stderr: Writable;
}

function count(what: string, value: number, most: number): number {
  if (Number.isInteger(value) && value >= 1 && value <= most) return value;
  throw invalid(what, `a whole number from 1 to ${most}`, value);
}

function strings(what: string, list: unknown = []): readonly string[] {
  if (Array.isArray(list) && list.every((item) => typeof item === 'string')) return list;
  throw invalid(what, 'an array of strings', list);
}

function programPath(module: unknown, cwd: string): string {
  if (!(module instanceof URL) && typeof module !== 'string') {
    throw invalid('the program', 'a path or a file URL', module);
  }
  const given = String(module).startsWith('file:') ? fileURLToPath(module) : String(module);
  const path = resolve(cwd, given);
  if (!existsSync(path)) throw failure('ERR_LAUNCH', `there is no file ${given}.`);
  if (statSync(path).isDirectory()) {
    throw failure('ERR_LAUNCH', `${given} is a directory. Name the program's file.`);
  }
  return path;
}

function stream(what: string, given: unknown): Writable {
  if (typeof (given as Writable).write === 'function' && 'on' in (given as object))
    return given as Writable;
  throw invalid(what, 'a writable stream', given);
}

/** @internal */
export function makePlan(module: string | URL, options: LaunchOptions): Plan {
  const ranks = count('the number of ranks', options?.ranks, MAX_LOCAL_RANKS);
  const cwd = resolve(options.cwd ?? '');
  if (!existsSync(cwd)) throw failure('ERR_LAUNCH', `there is no directory ${cwd}.`);
  const path = programPath(module, cwd);
  const env = { ...process.env, ...options.env };
  env.INUK_TRANSPORT = options.transport
    ? transportChoice('the transport', options.transport)
    : transportChoice('INUK_TRANSPORT', env.INUK_TRANSPORT);
  if (options.threads !== undefined)
    env.INUK_THREADS = String(count('threads', options.threads, MOST_THREADS));
  // What would fail on every rank fails once, here.
  for (const setting of [maxBacklog, maxThreads, threadPlaces]) setting(env);
  addon();

  const preloads = /\.[cm]?tsx?$/.test(path) ? ['preload.js', 'register.js'] : ['preload.js'];
  const argv = [
    '--enable-source-maps',
    ...preloads.map((file) => `--import=${new URL(file, import.meta.url).href}`),
    ...strings('nodeArgs', options.nodeArgs),
    path,
    ...strings('args', options.args),
  ];
  return {
    ranks,
    argv,
    env,
    cwd,
    tagOutput: options.tagOutput === true,
    stdout: stream('stdout', options.stdout ?? process.stdout),
    stderr: stream('stderr', options.stderr ?? process.stderr),
  };
}
