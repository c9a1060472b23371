// The tsconfig.json files that apply to a job: the program's, and then the current folder's. Their
// parser takes milliseconds to load, so a run whose modules are all cached reads only their text.
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import type { TsConfigJson, TsConfigResult } from 'get-tsconfig';
import { loadDependency } from '../../base/places.js';

const parser = (): typeof import('get-tsconfig') =>
  loadDependency('get-tsconfig') as typeof import('get-tsconfig');

function nearest(folder: string): string | undefined {
  const path = join(folder, 'tsconfig.json');
  if (existsSync(path)) return path;
  return dirname(folder) === folder ? undefined : nearest(dirname(folder));
}

export class Tsconfig {
  /** Changes whenever the settings do. */
  readonly fingerprint: string;
  readonly paths: readonly string[];
  private parsed: TsConfigResult[] | undefined = undefined;
  private aliases: ((specifier: string) => string[])[] | undefined = undefined;

  /** `program` is the path of the entry module, if there is one. */
  constructor(program: string | undefined, cwd = process.cwd(), env = process.env) {
    const folders = program && existsSync(program) ? [dirname(realpathSync(program)), cwd] : [cwd];
    this.paths = env.TSX_TSCONFIG_PATH
      ? [resolve(cwd, env.TSX_TSCONFIG_PATH)]
      : [...new Set(folders.flatMap((folder) => nearest(folder) ?? []))];
    const text = this.paths.map((path) => path + readFileSync(path, 'utf8')).join('');
    this.fingerprint = text.includes('"extends"') ? JSON.stringify(this.parse()) : text;
  }

  /** The settings for a file, if a tsconfig includes it. */
  settingsFor(file: string): TsConfigJson | undefined {
    return this.parse()
      .map((parsed) => parser().createFilesMatcher(parsed)(file))
      .find(Boolean);
  }

  /** Where `paths` and `baseUrl` say that a bare specifier may be. */
  candidatesFor(specifier: string): string[] {
    this.aliases ??= /"(paths|baseUrl)"/.test(this.fingerprint)
      ? this.parse().flatMap((parsed) => parser().createPathsMatcher(parsed) ?? [])
      : [];
    return this.aliases.flatMap((match) => match(specifier));
  }

  /**
   * Runs what loads or registers tsx, which then reads the program's tsconfig. It can read only one,
   * and so is left with that of the current folder where there are two.
   */
  forTsx<T>(register: () => T): T {
    const { env } = process;
    if (env.TSX_TSCONFIG_PATH || nearest(process.cwd()) || this.parse().length === 0)
      return register();
    env.TSX_TSCONFIG_PATH = this.paths[0];
    try {
      return register();
    } finally {
      delete env.TSX_TSCONFIG_PATH;
    }
  }

  private parse(): TsConfigResult[] {
    return (this.parsed ??= this.paths.flatMap((path) => {
      try {
        return { path, config: parser().parseTsconfig(path) };
      } catch {
        // A program runs without a tsconfig that cannot be read, as it does under tsx.
        return [];
      }
    }));
  }
}
