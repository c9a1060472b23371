// What a replay does in place of the calls of `fs` that change files. Each is done at once, in the
// turn that ends the call, and only to files that the replay itself has created.
import * as fs from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { codeOf, messageOf } from '../../base/errors.js';
import type { Callable } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import type { Args, CallSpec } from './calls.js';
import { CreatedFiles, isPresent } from './created-files.js';

const { O_CREAT, O_EXCL, O_RDWR, O_TRUNC, O_WRONLY } = fs.constants;

/**
 * Converts a path argument to a string. Returns undefined for a descriptor, or an argument that
 * Node will refuse.
 */
export function pathOf(given: unknown): string | undefined {
  if (typeof given === 'string') return given;
  if (given instanceof Uint8Array) return Buffer.from(given).toString();
  return given instanceof URL && given.protocol === 'file:' ? fileURLToPath(given) : undefined;
}

export function opensForWriting(flags: unknown): boolean {
  if (typeof flags === 'number') return (flags & (O_WRONLY | O_RDWR | O_CREAT | O_TRUNC)) !== 0;
  return typeof flags === 'string' && /[wa+]/.test(flags);
}

/**
 * Removes O_EXCL from open flags. The recorded call succeeded, so it does not matter whether the
 * file exists now.
 */
function withoutExclusion<T>(flags: T): T {
  if (typeof flags === 'number') return (flags & ~O_EXCL) as T;
  return (typeof flags === 'string' ? flags.replace('x', '') : flags) as T;
}

function syncFormOf(name: string): Callable {
  return (fs as unknown as Record<string, Callable>)[`${name}Sync`];
}

function makeParent(path: string): void {
  fs.mkdirSync(dirname(path), { recursive: true });
}

const ON_DESCRIPTORS = [
  'read',
  'readv',
  'write',
  'writev',
  'ftruncate',
  'fchmod',
  'fchown',
  'futimes',
];

/** Paths of the rank's stdout and stderr. A replay prints what is written to them again. */
const OWN_OUTPUT = /^\/(dev\/std(out|err)|(dev|proc\/self)\/fd\/[12])$/;

export class FileEffects {
  private readonly created: CreatedFiles;
  /** The replay's own descriptor for each recorded one that it may write to. */
  private readonly descriptors = new Map<number, number>();
  private readonly warned = new Set<string>();
  private readonly table: Record<string, (args: Args, value: never) => void>;

  constructor(private readonly journal: Journal) {
    this.created = new CreatedFiles(journal.settings.replay?.createdFiles);
    const each = (names: string[], effect: (name: string, args: Args) => void): object =>
      Object.fromEntries(names.map((name) => [name, (args: Args) => effect(name, args)]));
    this.table = {
      ...each(ON_DESCRIPTORS, (name, args) => this.onDescriptor(name, args)),
      ...each(['writeFile', 'appendFile'], (name, args) => this.writeFile(name, args)),
      ...each(['truncate', 'chmod', 'chown', 'utimes'], (name, args) => this.change(name, args)),
      ...each(['lchown', 'lutimes'], (name, args) => this.change(name, args)),
      ...each(['unlink', 'rm', 'rmdir'], (name, [path, options]) =>
        this.remove(this.here(path), name === 'rm' || options?.recursive === true),
      ),
      open: (args, descriptor) => this.open(args, descriptor),
      mkdir: ([path, options]) => this.makeFolder(this.here(path), options?.mode ?? options),
      mkdtemp: (_, path) => this.makeFolder(this.here(path), 0o700),
      rename: ([from, to]) => this.rename(this.here(from), this.here(to)),
      copyFile: ([from, to]) => this.copy(this.here(from), this.here(to), { dereference: true }),
      cp: ([from, to, options]) => this.copy(this.here(from), this.here(to), options),
      link: ([from, to]) => this.link(this.here(from), this.here(to)),
      symlink: ([target, path]) => this.create(this.here(path), (at) => fs.symlinkSync(target, at)),
    };
  }

  redoOf(name: string): CallSpec['redo'] {
    const effect = this.table[name];
    if (!effect) return undefined;
    return (args, value) => {
      try {
        effect(args, value as never);
      } catch (error) {
        this.warn(name, error);
      }
    };
  }

  closed(recorded: number): void {
    const own = this.descriptors.get(recorded);
    this.descriptors.delete(recorded);
    if (own !== undefined) fs.closeSync(own);
  }

  /**
   * Maps an absolute path within the recorded project, such as a result of `realpath`, to the
   * project's present place.
   */
  here(given: unknown): string {
    const path = pathOf(given)!;
    const [recorded, live] = this.journal.cwds;
    const isWithin = (folder: string): boolean => relative(folder, path).split(sep)[0] !== '..';
    return isAbsolute(path) && isWithin(recorded) && !isWithin(live)
      ? join(live, relative(recorded, path))
      : path;
  }

  private mayWrite(path: string): boolean {
    return OWN_OUTPUT.test(path) || this.created.mayWrite(path);
  }

  private warn(name: string, error: unknown): void {
    if (this.warned.has(name)) return;
    this.warned.add(name);
    const text = `rank ${this.journal.life.rank} could not do a recorded ${name} again`;
    fs.writeSync(2, `inuk: warning: ${text}: ${messageOf(error)}\n`);
  }

  private open([given, flags, mode]: Args, recorded: number): void {
    if (!opensForWriting(flags)) return;
    const path = this.here(given);
    // A file that the program only changes cannot be made again.
    const creates = typeof flags === 'number' ? flags & O_CREAT : /[wa]/.test(flags);
    if (!(creates || isPresent(path)) || !this.mayWrite(path)) return;
    makeParent(path);
    this.descriptors.set(recorded, fs.openSync(path, withoutExclusion(flags), mode));
  }

  private onDescriptor(name: string, [recorded, ...rest]: Args): void {
    const own = this.descriptors.get(recorded);
    if (own === undefined) return;
    if (!name.startsWith('read')) return void syncFormOf(name)(own, ...rest);
    // A read only has to move the position.
    const [target, ...place] = rest;
    const scratch = (view: ArrayBufferView): Buffer => Buffer.alloc(view.byteLength);
    syncFormOf(name)(own, Array.isArray(target) ? target.map(scratch) : scratch(target), ...place);
  }

  private writeFile(name: string, [file, data, given]: Args): void {
    const options = typeof given === 'object' && given ? { ...given, signal: undefined } : given;
    if (typeof file === 'number') return this.onDescriptor(name, [file, data, options]);
    const path = this.here(file);
    if (!this.mayWrite(path)) return;
    if (options?.flag) options.flag = withoutExclusion(options.flag);
    makeParent(path);
    syncFormOf(name)(path, data, options);
  }

  private change(name: string, [file, ...rest]: Args): void {
    if (typeof file === 'number') return this.onDescriptor(name, [file, ...rest]);
    const path = this.here(file);
    if (!isPresent(path)) return;
    if (name.startsWith('l') ? this.created.mayReplace(path) : this.created.mayWrite(path))
      syncFormOf(name)(path, ...rest);
  }

  private makeFolder(path: string, mode: unknown): void {
    if (isPresent(path) || !this.created.mayReplace(path)) return;
    const isMode = typeof mode === 'number' || typeof mode === 'string';
    fs.mkdirSync(path, { recursive: true, mode: isMode ? mode : 0o777 });
  }

  /**
   * Removes a path. A folder that existed before the replay stays, and loses only what the replay
   * has put in it.
   */
  private remove(path: string, isRecursive: boolean): void {
    if (!isPresent(path)) return;
    const isFolder = fs.lstatSync(path).isDirectory();
    if (!this.created.mayReplace(path)) {
      if (isFolder && isRecursive)
        for (const name of fs.readdirSync(path)) this.remove(join(path, name), true);
    } else if (!isFolder || isRecursive || fs.readdirSync(path).length === 0) {
      fs.rmSync(path, { recursive: true, force: true });
    }
  }

  private create(path: string, make: (path: string) => void): void {
    if (!this.created.mayReplace(path)) return;
    makeParent(path);
    fs.rmSync(path, { force: true });
    make(path);
  }

  private rename(from: string, to: string): void {
    if (!isPresent(from)) return;
    if (!this.created.mayReplace(from)) {
      if (this.created.mayReplace(to)) this.copy(from, to, { recursive: true });
    } else if (this.created.mayReplace(to)) {
      makeParent(to);
      fs.renameSync(from, to);
    } else {
      this.remove(from, true);
    }
  }

  /**
   * Makes a hard link. A file that existed before the replay is copied instead, since a link would
   * let the replay change it.
   */
  private link(from: string, to: string): void {
    if (!isPresent(from)) return;
    const make = this.created.mayWrite(from) ? fs.linkSync : fs.copyFileSync;
    this.create(to, (path) => make(from, path));
  }

  private copy(from: string, to: string, options: fs.CopySyncOptions | undefined): void {
    if (isPresent(to) && !fs.statSync(to).isDirectory() && !this.created.mayWrite(to)) return;
    const filter = (source: string, target: string): boolean =>
      options?.filter?.(source, target) !== false &&
      (this.created.mayWrite(target) ||
        (fs.statSync(source).isDirectory() && fs.statSync(target).isDirectory()));
    try {
      fs.cpSync(from, to, { ...options, errorOnExist: false, mode: 0, filter });
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
      throw new Error(`${basename(from)} is gone, so ${to} is not written`, { cause: error });
    }
  }
}
