// Wraps fs/promises for a recording that keeps only the order of events. A replay does the I/O
// again, and its completion keeps its place in the order.
//
// The recorded run has changed the files, so a `mkdir` or an `unlink` may well fare otherwise the
// second time. Whether a call failed is therefore as it was recorded, and what it reads is checked.
import fs, { type Dir, type Dirent, type ReadVResult } from 'node:fs';
import type { FileReadResult } from 'node:fs/promises';
import { unwrap, type Outcome } from '../../base/outcome.js';
import { LoggedAction } from '../../core/hooks.js';
import { ChoicePoint } from '../../core/scheduler.js';
import { readOutside } from '../external.js';
import { front, readArguments } from '../io/fs.js';
import { hashOf } from '../io/large-files.js';
import type { Journal } from '../journal.js';
import { Fact } from '../log/symbols.js';
import { type Callable, replace, wrapExport } from './replace.js';
import { isStdin } from './stdin.js';

/** The functions of fs/promises that return no promise. */
const NOT_CALLS = ['watch', 'glob'];
const OF_A_FILE =
  'appendFile chmod chown close datasync read readFile readv stat sync truncate utimes write writeFile writev';
/** The functions that return a new path, which the recording keeps. */
const MAKERS = ['mkdir', 'mkdtemp'];
/** How a call ended. Recordings hold these numbers. */
const End = { WithValue: 0, WithNothing: 1, AsKept: 2 } as const;

/**
 * Picks what format 1 hashes of a result. The journal's digest only samples it, unlike
 * `fullHashOf`.
 */
function contentsOf(name: string, value: unknown): unknown {
  if (name === 'readFile' || name === 'readdir') return value;
  const { buffer, bytesRead } = (value ?? {}) as { buffer?: Uint8Array; bytesRead?: number };
  return name === 'read' && buffer ? [bytesRead, bytesRead === buffer.length && buffer] : undefined;
}

function fullHashOf(name: string, value: unknown, args: unknown[]): string | undefined {
  if (name === 'readFile') return hashOf(value as Buffer);
  if (name === 'readdir') return hashOf(JSON.stringify(value));
  // A directory also has a `read`.
  if (!name.startsWith('read') || !Object.hasOwn(Object(value), 'bytesRead')) return undefined;
  const { buffer, buffers, bytesRead } = value as FileReadResult<Buffer> & ReadVResult;
  const offset: number = buffers ? 0 : readArguments([0, ...args])[2];
  return hashOf(...front(buffers ?? [buffer], bytesRead, offset));
}

export function orderFiles(journal: Journal): void {
  const conclude = (name: string, args: unknown[], live: Outcome): Outcome => {
    const [thrown, value] = live;
    const end = journal.answer<number>(
      ChoicePoint.FileCall,
      thrown || MAKERS.includes(name) ? End.AsKept : Number(value === undefined),
    );
    if (end === End.WithNothing) return [false, undefined];
    if (end === End.AsKept) {
      const kept = journal.outcome(Fact.File, () => live);
      if (name === 'mkdtemp' && journal.isReplaying && !thrown) rename(value as string, kept);
      // If the call failed in the same way, the live error is used, since a copy has lost its
      // class.
      return thrown && kept[0] && String(value) === String(kept[1]) ? live : kept;
    }
    if (thrown) journal.differ(`a call of ${name} that succeeds`, String(value));
    journal.digest(journal.isFormat1 ? contentsOf(name, value) : fullHashOf(name, value, args));
    if (name === 'open') orderMethods(value as object, OF_A_FILE.split(' '));
    else if (name === 'opendir') orderDirectory(value as Dir);
    return live;
  };
  const ordered = (name: string, real: Callable): Callable =>
    function (...args) {
      const start = (): Promise<unknown> => real.apply(this, args);
      if (name !== 'readFile' || !isStdin(args[0]))
        return journal.inOrder(LoggedAction.Io, start, (live) => conclude(name, args, live));
      return new Promise<Outcome>((resolve) => readOutside(journal, start, resolve)).then(unwrap);
    };
  const orderMethods = (handle: object, names: string[]): void => {
    for (const name of names) {
      replace(handle, name, (real) => {
        const ours = ordered(name, real);
        // The methods of a Dir also take callbacks, and are then left alone.
        return (...args) => (typeof args[0] === 'function' ? real : ours).apply(handle, args);
      });
    }
  };
  const orderDirectory = (directory: Dir): void => {
    orderMethods(directory, ['read', 'close']);
    async function* entries(): AsyncGenerator<Dirent> {
      try {
        for (let entry; (entry = await directory.read());) yield entry;
      } finally {
        await directory.close();
      }
    }
    Object.defineProperty(directory, Symbol.asyncIterator, { value: entries });
  };

  for (const [name, value] of Object.entries(fs.promises)) {
    if (typeof value === 'function' && !NOT_CALLS.includes(name))
      wrapExport(fs.promises, name, (real) => ordered(name, real));
  }
}

/**
 * Gives a new temporary directory its recorded name, or removes it if the recorded one still
 * exists.
 */
function rename(made: string, [thrown, recorded]: Outcome): void {
  if (thrown || fs.existsSync(recorded as string)) fs.rmdirSync(made);
  else fs.renameSync(made, recorded as string);
}
