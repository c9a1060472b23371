// Notes the files that native code writes, so that a replay can refuse to let it change them.
// Linux tells which files a process has open. One that is open only briefly may go unseen.
import { readdirSync, readFileSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { outcomeOf } from '../../base/outcome.js';
import { now } from '../../core/clock.js';
import { NoteKind } from '../lookups.js';
import type { Recorder } from '../recorder.js';

const DESCRIPTORS = '/proc/self/fd';
const ACCESS_MODE = 3;
/** After each scan the next waits this many times as long as it took, which bounds the overhead. */
const LOOK_SHARE = 30;

/**
 * The files that have been accounted for. Undefined until the program loads native code that must
 * be watched.
 */
let others: Set<string> | undefined;

/** Notes that the program opens a file through `fs`, so that it is not put down to native code. */
export function noteOwnFile(path: string | undefined): void {
  if (path !== undefined) others?.add(resolve(path));
}

function isOpenForWriting(descriptor: string): boolean {
  const [, flags] = /^flags:\s*(\d+)/m.exec(
    readFileSync(`${DESCRIPTORS}info/${descriptor}`, 'latin1'),
  )!;
  return (
    (Number.parseInt(flags, 8) & ACCESS_MODE) !== 0 &&
    statSync(`${DESCRIPTORS}/${descriptor}`).isFile()
  );
}

function filesOpenForWriting(): string[] {
  const [isUnknown, descriptors] = outcomeOf(() => readdirSync(DESCRIPTORS));
  return (isUnknown ? [] : (descriptors as string[])).flatMap((descriptor) => {
    const [isGone, path] = outcomeOf(() => {
      const link = readlinkSync(`${DESCRIPTORS}/${descriptor}`);
      const isFile = /^\/(?!dev\/|memfd:)/.test(link) && !link.endsWith(' (deleted)');
      return isFile && Number(descriptor) > 2 && isOpenForWriting(descriptor) ? [link] : [];
    });
    return isGone ? [] : (path as string[]);
  });
}

export class AddonFiles {
  private readonly cwd = process.cwd();
  private due = 0;
  private externals = 0;

  constructor(private readonly recorder: Recorder) {}

  watch(): void {
    others ??= new Set();
    this.externals = this.recorder.externals;
  }

  look(isLast: boolean): void {
    if (!others) return;
    const { recorder, cwd } = this;
    const start = now();
    if (start < this.due && !isLast) return;
    const recording = `${realpathSync(recorder.settings.directory)}/`;
    // A replay does not run what opens a file within `external`.
    const mayBeExternal = recorder.externals !== this.externals;
    this.externals = recorder.externals;
    for (const path of filesOpenForWriting()) {
      if (others.has(path) || path.startsWith(recording)) continue;
      others.add(path);
      if (!mayBeExternal)
        recorder.lookups.note(
          NoteKind.AddonFile,
          path.startsWith(`${cwd}/`) ? relative(cwd, path) : path,
        );
    }
    this.due = now() + LOOK_SHARE * (now() - start);
  }
}
