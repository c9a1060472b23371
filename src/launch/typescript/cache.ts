// Compiled modules on disk, shared by the launcher, the ranks, their threads and later jobs.
import { lstatSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { unlogged } from '../../base/loader.js';
import { join } from 'node:path';
import { keyOf } from '../../wire/key.js';

export interface Compiled {
  readonly code: string;
  /** The specifiers of its imports, static or literal. */
  readonly imports: readonly string[];
}

/**
 * What a module is compiled from. A cache entry is used only if all of these are the same, so none
 * is ever stale.
 */
export interface CompileInputs {
  readonly path: string;
  readonly source: string;
  readonly settings: string;
}

let folder: string | null | undefined;

/**
 * Returns the cache folder, or null if there is none that only this user can write to. Code is run
 * from it.
 */
function cacheFolder(): string | null {
  if (folder !== undefined) return folder;
  const user = process.getuid?.();
  const given = process.env.INUK_CACHE;
  if (given === '0') return (folder = null);
  const path = given || join(tmpdir(), `inuktitut-${user ?? 'cache'}`);
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
    const { uid, mode } = lstatSync(given ? join(path, '/') : path);
    return (folder = user === undefined || (uid === user && (mode & 0o022) === 0) ? path : null);
  } catch {
    return (folder = null);
  }
}

/** A module has one entry for each version of Node, so the cache does not grow with its edits. */
function fileOf({ path }: CompileInputs): string | undefined {
  const place = cacheFolder();
  return place ? join(place, `${keyOf(process.version + path).toString(36)}.json`) : undefined;
}

export function hasCache(): boolean {
  return cacheFolder() !== null;
}

export function readCache(inputs: CompileInputs): Compiled | undefined {
  const file = fileOf(inputs);
  if (!file) return undefined;
  try {
    const entry = JSON.parse(readFileSync(file, 'utf8')) as CompileInputs & Compiled;
    const isCurrent = Object.entries(inputs).every(
      ([name, value]) => entry[name as keyof CompileInputs] === value,
    );
    return isCurrent ? entry : undefined;
  } catch {
    return undefined;
  }
}

export function writeCache(inputs: CompileInputs, compiled: Compiled): void {
  const file = fileOf(inputs);
  if (!file) return;
  // The entry is renamed into place, so that a rank never reads half of one.
  const draft = unlogged(() => `${file}.${process.pid}-${Math.random().toString(36).slice(2)}`);
  try {
    writeFileSync(draft, JSON.stringify({ ...inputs, ...compiled }), { mode: 0o600 });
    renameSync(draft, file);
  } catch {
    // A full disk only costs the next reader a compilation.
    rmSync(draft, { force: true });
  }
}
