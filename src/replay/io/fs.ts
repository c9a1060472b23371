// Records the functions of `fs`. Each name in the lists below stands for its synchronous, callback
// and promise forms.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { type Callable, programsExport, replace, wrapExport } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { muted } from '../mute.js';
import { noteOwnFile } from './addon-files.js';
import {
  type Args,
  type CallSpec,
  recordedCallback,
  recordedPromise,
  recordedSync,
} from './calls.js';
import { FileEffects, pathOf } from './fs-effects.js';
import { addFilePackers } from './fs-packers.js';
import { type Hashed, LargeFiles } from './large-files.js';

const ON_PATHS =
  'access appendFile chmod chown copyFile cp glob lchown link lstat lutimes mkdir mkdtemp open ' +
  'readFile readdir readlink realpath rename rm rmdir stat statfs symlink truncate unlink utimes writeFile';
const ON_DESCRIPTORS =
  'close fchmod fchown fdatasync fstat fsync ftruncate futimes read readv write writev';
/** fs-handles.ts makes the promise forms of these. */
const GIVE_HANDLES = ['open', 'glob'];
const OPENS = ['open', 'writeFile', 'appendFile'];
const WRITES = ['write', 'writev', 'writeFile', 'appendFile'];
const DEFAULT_READ_BYTES = 16384;

/** Puts the arguments of a read in their longest form: descriptor, buffer, offset, length, position. */
export function readArguments([descriptor, second, third, ...rest]: Args): Args {
  if (ArrayBuffer.isView(second) && (typeof third === 'number' || rest.length > 0)) {
    const offset = third ?? 0;
    return [descriptor, second, offset, rest[0] ?? second.byteLength - offset, rest[1] ?? null];
  }
  const options = ArrayBuffer.isView(second) ? { ...third, buffer: second } : second;
  const { buffer = Buffer.alloc(DEFAULT_READ_BYTES), offset = 0, position = null } = options ?? {};
  return [descriptor, buffer, offset, options?.length ?? buffer?.byteLength - offset, position];
}

/** The first `length` bytes of `views`. */
export function front(views: readonly ArrayBufferView[], length: number, offset = 0): Uint8Array[] {
  return views.map(({ buffer, byteOffset, byteLength }) => {
    const part = new Uint8Array(buffer, byteOffset + offset, Math.min(length, byteLength - offset));
    length -= part.length;
    return part;
  });
}

function readCall(
  journal: Journal,
  large: LargeFiles,
  partsOf: (args: Args, length: number) => Uint8Array[],
  positionOf: (args: Args) => unknown,
): CallSpec {
  return {
    keep: (length, args) => large.keepRead(args[0], partsOf(args, length), length),
    give(kept: Buffer | Hashed, args) {
      const length = Buffer.isBuffer(kept) ? kept.length : kept[0];
      if (!journal.isReplaying) return length;
      const parts = partsOf(args, length);
      if (Buffer.isBuffer(kept)) parts.reduce((at, part) => at + kept.copy(part, 0, at), 0);
      else large.readAgain(args[0], parts, positionOf(args), kept);
      return length;
    },
    callbackArgs: (length, args) => [length, args[1]],
  };
}

function specialCalls(journal: Journal, large: LargeFiles): Record<string, CallSpec> {
  const written: CallSpec = { callbackArgs: (length, args) => [length, args[1]] };
  /** While recording, the contents that the last hash stands for. */
  let contents: unknown;
  return {
    open: { give: (descriptor, args) => (large.opened(args, descriptor), descriptor) },
    read: readCall(
      journal,
      large,
      (args, length) => front([args[1]], length, args[2]),
      (args) => args[4],
    ),
    readv: readCall(
      journal,
      large,
      (args, length) => front(args[1], length),
      (args) => args[2],
    ),
    readFile: {
      keep: (value, args) => large.keepWhole(args, (contents = value)),
      give(kept, args) {
        const live = contents;
        contents = undefined;
        return Array.isArray(kept) ? (live ?? large.readWholeAgain(args, kept as never)) : kept;
      },
    },
    write: written,
    writev: written,
  };
}

export function recordFs(journal: Journal): void {
  const effects = new FileEffects(journal);
  const large = new LargeFiles(journal, effects);
  const special = specialCalls(journal, large);
  const subject = ([path]: Args): string | undefined => pathOf(path);
  const opened = (args: Args): string | undefined => (noteOwnFile(subject(args)), subject(args));
  addFilePackers();
  for (const name of `${ON_PATHS} ${ON_DESCRIPTORS}`.split(' ')) {
    const call = {
      subject: OPENS.includes(name) ? opened : subject,
      redo: effects.redoOf(name),
      ...special[name],
    };
    const title = `fs.${name}`;
    const withNative = (form: typeof recordedSync) => (real: Callable) => {
      const ours = Object.assign(form(journal, title, real, call), real);
      replace(ours, 'native', (native) => form(journal, title, native, call));
      return ours;
    };
    wrapExport(fs, `${name}Sync`, withNative(recordedSync));
    wrapExport(fs, name, withNative(recordedCallback));
    if (!GIVE_HANDLES.includes(name))
      wrapExport(fs.promises, name, (real) => recordedPromise(journal, title, real, call));
  }
  recordExists(journal, { subject });
  fillInArguments((descriptor) => (large.closed(descriptor), effects.closed(descriptor)));
  printAtOnce(journal);
}

function recordExists(journal: Journal, call: CallSpec): void {
  const { existsSync } = fs;
  wrapExport(fs, 'existsSync', (real) => recordedSync(journal, 'fs.exists', real, call));
  const exists = recordedPromise(journal, 'fs.exists', async (path) => existsSync(path), call);
  const withCallback: Callable = (path, done) => void exists(path).then(done);
  wrapExport(fs, 'exists', () => Object.assign(withCallback, { [promisify.custom]: exists }));
}

function fillInArguments(closing: (descriptor: number) => void): void {
  wrapExport(
    fs,
    'readSync',
    (read) =>
      (...args) =>
        read(...(ArrayBuffer.isView(args[1]) ? readArguments(args) : args)),
  );
  wrapExport(
    fs,
    'read',
    (read) =>
      (...args) =>
        typeof args.at(-1) === 'function'
          ? read(...readArguments(args.slice(0, -1)), args.at(-1))
          : read(...args),
  );
  // The system may give the number to another file before the turn that ends the call.
  wrapExport(fs, 'closeSync', (close) => (descriptor) => (closing(descriptor), close(descriptor)));
  const rethrow = (error: unknown): void => {
    if (error) throw error;
  };
  wrapExport(fs, 'close', (close) => (descriptor, done = rethrow) => {
    closing(descriptor);
    close(descriptor, done);
  });
}

/** Loggers write to descriptors 1 and 2. That is output, which a replay prints again. */
function printAtOnce(journal: Journal): void {
  const isOutput = (file: unknown): boolean => file === 1 || file === 2;
  for (const name of WRITES) {
    const real = muted(programsExport(fs, `${name}Sync`));
    const print = (args: Args): unknown => {
      const result: unknown = journal.print(() => real(...args));
      const [descriptor, data, offset] = args;
      const start = typeof offset === 'number' ? offset : 0;
      const isPart = name === 'write' && ArrayBuffer.isView(data);
      if (journal.onOutput)
        for (const part of isPart ? front([data], result as number, start) : [data].flat())
          journal.onOutput(descriptor, part);
      return result;
    };
    wrapExport(
      fs,
      `${name}Sync`,
      (recorded) =>
        (...args) =>
          isOutput(args[0]) ? print(args) : recorded(...args),
    );
    wrapExport(fs, name, (recorded) => (...args) => {
      if (!isOutput(args[0]) || typeof args.at(-1) !== 'function') return recorded(...args);
      process.nextTick(args.at(-1), null, print(args.slice(0, -1)), args[1]);
    });
  }
}
