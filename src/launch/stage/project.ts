// Which files a staged job needs: the project's own, and the packages that it uses from elsewhere.
//
// Every file keeps its absolute path below the folder on a host. So links, workspaces and hoisted
// packages resolve there as they do here.
import { createHash } from 'node:crypto';
import {
  createReadStream,
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  realpathSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, relative, sep } from 'node:path';
import { failure } from '../../base/errors.js';
import { outcomeOf } from '../../base/outcome.js';
import { readOrEmpty } from '../../base/files.js';
import { KIND, MANIFEST } from '../../replay/recording.js';
import type { ProjectEntry } from './messages.js';

const IGNORE_FILE = '.inukignore';
const WILDCARDS: Record<string, string> = {
  '**/': '(.*/)?',
  '**': '.*',
  '*': '[^/]*',
  '?': '[^/]',
};
const DEPENDENCIES = ['dependencies', 'optionalDependencies', 'peerDependencies'];

function isWithin(folder: string, path: string): boolean {
  return path === folder || path.startsWith(`${folder}${sep}`);
}

/** The nearest folder, from `start` up, that holds `name`. */
function findUp(start: string, name: string): string | undefined {
  if (existsSync(join(start, name))) return start;
  return start === dirname(start) ? undefined : findUp(dirname(start), name);
}

/** The folder of the nearest package.json, or else `cwd`. */
export function projectRoot(cwd: string, programs: readonly string[]): string {
  const here = realpathSync(cwd);
  const isTooWide = (folder: string): boolean => folder === homedir() || folder === dirname(folder);
  const found = findUp(here, 'package.json');
  const root = found === undefined || isTooWide(found) ? here : found;
  if (isTooWide(root))
    throw failure(
      'ERR_LAUNCH',
      `--stage would send all of ${root}. Start the job in the project's own folder.`,
    );
  const outside = programs.find(
    (path) => !isWithin(root, realpathSync(path)) && !isWithin(root, path),
  );
  if (outside)
    throw failure(
      'ERR_LAUNCH',
      `--stage sends the project in ${root}, and ${outside} is no part of it. Start the job in that program's project.`,
    );
  return root;
}

/**
 * Reads .inukignore. As in .gitignore, a line names a file or folder anywhere, or with a slash from the root.
 */
function ignorePatterns(root: string): RegExp[] {
  const file = join(root, IGNORE_FILE);
  const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
  return lines
    .map((line) => line.trim().replace(/\/$/, ''))
    .filter((line) => line && !line.startsWith('#'))
    .map((line) => {
      if (/^!|[[\]]/.test(line))
        throw failure(
          'ERR_LAUNCH',
          `${file} has the line "${line}", but knows neither ! nor [ ]. Use *, ** and ?.`,
        );
      const pattern = line
        .replace(/^\.?\//, '')
        .replaceAll(/\*\*\/?|[^\w/]/g, (sign) => WILDCARDS[sign] ?? `\\${sign}`);
      return RegExp(`${line.includes('/') ? '^' : '(^|/)'}${pattern}$`);
    });
}

class Walk {
  /** The paths to send. Each folder comes before its contents. */
  readonly found = new Map<string, ProjectEntry['type']>();
  private readonly ignored: RegExp[];

  constructor(private readonly root: string) {
    this.ignored = ignorePatterns(root);
  }

  /**
   * Adds a path and all that it leads to. Only the last component of `path` may be a symbolic link.
   */
  add(path: string): void {
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (!stats || this.found.has(path) || this.isLeftOut(path)) return;
    if (stats.isFile()) {
      this.found.set(path, 'file');
    } else if (stats.isSymbolicLink() && existsSync(path)) {
      this.found.set(path, 'link');
      this.add(realpathSync(path));
    } else if (stats.isDirectory()) {
      this.addFolder(path);
    }
  }

  private addFolder(path: string): void {
    const names = readdirSync(path).toSorted();
    if (names.includes(MANIFEST) && readOrEmpty(join(path, MANIFEST)).includes(`"${KIND}"`)) return;
    this.found.set(path, 'folder');
    // A package outside the project needs only what it depends on, and not its tools.
    const isForeignPackage = !isWithin(this.root, path) && names.includes('package.json');
    for (const name of names)
      if (name !== '.git' && !(isForeignPackage && name === 'node_modules'))
        this.add(join(path, name));
    if (isForeignPackage) this.addDependencies(path, DEPENDENCIES);
  }

  addDependencies(folder: string, fields: readonly string[]): void {
    const [isUnreadable, manifest] = outcomeOf(() =>
      JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')),
    );
    if (isUnreadable) return;
    for (const name of fields.flatMap((field) =>
      Object.keys(Reflect.get(Object(manifest), field) ?? {}),
    ))
      this.addPackage(folder, name);
  }

  addPackage(from: string, name: string): void {
    let path = findUp(from, join('node_modules', name));
    if (path === undefined) return;
    for (const part of ['node_modules', ...name.split('/')]) {
      path = join(path, part);
      if (lstatSync(path).isSymbolicLink() && !this.found.has(path)) this.found.set(path, 'link');
      path = realpathSync(path);
    }
    this.add(path);
  }

  private isLeftOut(path: string): boolean {
    const near = relative(this.root, path);
    return isWithin(this.root, path) && this.ignored.some((pattern) => pattern.test(near));
  }
}

async function entryOf(path: string, type: ProjectEntry['type']): Promise<ProjectEntry> {
  if (type === 'folder') return { type, path };
  if (type === 'link')
    return { type, path, target: relative(dirname(path), realpathSync(path)) || '.' };
  const sum = createHash('sha256');
  let size = 0;
  for await (const chunk of createReadStream(path)) {
    sum.update(chunk as Buffer);
    size += (chunk as Buffer).length;
  }
  return {
    type,
    path,
    size,
    hash: sum.digest('hex'),
    isExecutable: (lstatSync(path).mode & 0o100) !== 0,
  };
}

/** `extras` are further packages to send. */
export async function listProject(
  root: string,
  extras: readonly string[],
  signal: AbortSignal,
): Promise<ProjectEntry[]> {
  const walk = new Walk(root);
  walk.add(root);
  walk.addDependencies(root, [...DEPENDENCIES, 'devDependencies']);
  walk.addPackage(root, 'inuktitut');
  for (const folder of extras) walk.add(realpathSync(folder));
  const entries = [];
  for (const [path, type] of walk.found) {
    signal.throwIfAborted();
    entries.push(await entryOf(path, type));
  }
  return entries;
}
