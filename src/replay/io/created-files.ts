// Which files a replay may write: those that were missing when it started.
//
// The ranks and threads share a folder of marks. A path gets its mark before it is created, so
// whoever finds it there also finds the mark.
import { createHash } from 'node:crypto';
import { existsSync, lstatSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';

/** Resolves the links in as much of a path as exists. */
function realPathOf(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return path === dirname(path) ? path : join(realPathOf(dirname(path)), basename(path));
  }
}

export function isPresent(path: string): boolean {
  try {
    return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
  } catch {
    return false;
  }
}

export class CreatedFiles {
  /** With no folder, every file may be written. */
  constructor(private readonly folder: string | undefined) {}

  /** Whether the contents of a file may change, or those of the file that a link leads to. */
  mayWrite(path: string): boolean {
    const found = existsSync(path) ? statSync(path) : undefined;
    // A write to a pipe or a device would have effects outside the replay.
    if (found && !found.isFile() && !found.isDirectory()) return false;
    return this.claim(realPathOf(resolve(path)));
  }

  /** Whether a name may be made, removed or given to another file. */
  mayReplace(path: string): boolean {
    const full = resolve(path);
    return this.claim(join(realPathOf(dirname(full)), basename(full)));
  }

  private claim(path: string): boolean {
    if (this.folder === undefined) return true;
    if (isPresent(path)) return this.isMarked(path);
    let top = path;
    while (!isPresent(dirname(top))) top = dirname(top);
    writeFileSync(this.markOf(top), '');
    return true;
  }

  /** The mark of a folder holds for all that is in it. */
  private isMarked(path: string): boolean {
    return (
      existsSync(this.markOf(path)) || (path !== dirname(path) && this.isMarked(dirname(path)))
    );
  }

  private markOf(path: string): string {
    return join(this.folder!, createHash('sha256').update(path).digest('hex'));
  }
}
