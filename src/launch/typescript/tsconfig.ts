// The tsconfig.json that applies to a job. Its parser takes milliseconds to load, so a run whose
// modules are all cached reads only the file's text.
import { existsSync, readFileSync } from 'node:fs';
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
  readonly fingerprint: string = '';
  private readonly path: string | undefined;
  private parsed: TsConfigResult | null | undefined = undefined;
  private aliases: ((specifier: string) => string[]) | null | undefined = undefined;

  constructor(cwd: string, env: NodeJS.ProcessEnv) {
    this.path = env.TSX_TSCONFIG_PATH ? resolve(cwd, env.TSX_TSCONFIG_PATH) : nearest(cwd);
    if (this.path === undefined) return;
    const text = readFileSync(this.path, 'utf8');
    this.fingerprint = text.includes('"extends"') ? JSON.stringify(this.parse()) : this.path + text;
  }

  /** The settings for a file, if the tsconfig includes it. */
  settingsFor(file: string): TsConfigJson | undefined {
    const parsed = this.parse();
    return parsed ? parser().createFilesMatcher(parsed)(file) : undefined;
  }

  /** Where `paths` and `baseUrl` say that a bare specifier may be. */
  candidatesFor(specifier: string): string[] {
    if (this.aliases === undefined) {
      const parsed = /"(paths|baseUrl)"/.test(this.fingerprint) ? this.parse() : null;
      this.aliases = parsed && parser().createPathsMatcher(parsed);
    }
    return this.aliases?.(specifier) ?? [];
  }

  private parse(): TsConfigResult | null {
    const { path } = this;
    try {
      return (this.parsed ??= path ? { path, config: parser().parseTsconfig(path) } : null);
    } catch {
      // As with tsx, a program runs without a tsconfig that cannot be read.
      return null;
    }
  }
}
