// The recording keeps what stdin gave, and a replay never reads the real one.
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { outcomeOf, unwrap } from '../../base/outcome.js';
import { setImmediate } from '../../core/clock.js';
import { LoggedAction } from '../../core/hooks.js';
import { bytesOf } from '../../wire/arrays.js';
import { readOutside } from '../external.js';
import type { Journal } from '../journal.js';
import { Fact } from '../log/symbols.js';
import { muted } from '../mute.js';
import { wrapExport } from './replace.js';

/** The original functions, saved before they are wrapped. */
const UNRECORDED = { read: fs.read, close: fs.close };

export function isStdin(file: unknown): boolean {
  return file === 0 || file === '/dev/stdin';
}

/** Records reads of stdin through `fs`, for a recording that keeps no other reads of files. */
function keepReads(journal: Journal): void {
  const kept = (live: () => unknown): unknown =>
    unwrap(journal.outcome(Fact.Stdin, () => outcomeOf(muted(live))));
  wrapExport(fs, 'readFileSync', (real) => (file, options) => {
    return isStdin(file) ? kept(() => real(file, options)) : real(file, options);
  });
  wrapExport(fs, 'readSync', (real) => (file, buffer: Uint8Array, ...rest) => {
    if (!isStdin(file)) return real(file, buffer, ...rest);
    const offset: number = (typeof rest[0] === 'object' ? rest[0]?.offset : rest[0]) ?? 0;
    const read = (): Uint8Array =>
      bytesOf(buffer).subarray(offset, offset + real(file, buffer, ...rest));
    const bytes = kept(read) as Uint8Array;
    bytesOf(buffer).set(bytes, offset);
    return bytes.length;
  });

  wrapExport(fs, 'readFile', (real) => (file, ...rest) => {
    if (!isStdin(file) || typeof rest.at(-1) !== 'function') return real(file, ...rest);
    const done = rest.pop();
    const read = (): unknown => promisify(real)(file, ...rest);
    readOutside(journal, read, ([thrown, value]) => (thrown ? done(value) : done(null, value)));
  });
}

/**
 * Opens the real stdin. If it is a file, the stream gets unwrapped `fs` functions, since a replay
 * would not repeat its calls.
 */
function openReal(open: () => NodeJS.ReadStream): NodeJS.ReadStream {
  const stream = open();
  if (!(stream instanceof fs.ReadStream)) return stream;
  return fs.createReadStream('', { fd: 0, autoClose: false, fs: UNRECORDED }) as never;
}

export function orderStdin(journal: Journal): void {
  if (!journal.settings.hasInputs) keepReads(journal);
  wrapExport(fs, 'createReadStream', (real) => (file, options) => {
    if (!isStdin(file) && !isStdin(options?.fd)) return real(file, options);
    const encoding: unknown = typeof options === 'string' ? options : options?.encoding;
    return encoding ? process.stdin.setEncoding(encoding as BufferEncoding) : process.stdin;
  });

  const open = Object.getOwnPropertyDescriptor(process, 'stdin')!.get!.bind(process);
  let stream: Readable | undefined;
  Object.defineProperty(process, 'stdin', {
    get: () =>
      (stream ??= standIn(journal, journal.isReplaying ? undefined : muted(openReal)(open))),
  });
}

/** Makes the stdin that the program sees, which gets each chunk of `real` in a turn. */
function standIn(journal: Journal, real: NodeJS.ReadStream | undefined): Readable {
  const callback = journal.expect(LoggedAction.Stdin);
  /** The chunks that await their turn. Null marks the end of the input. */
  const chunks: (Buffer | null)[] = [];
  const stream = new Readable({
    // A stream that has been paused still asks for more.
    read() {
      if (!stream.isPaused() || stream.listenerCount('readable') > 0) real?.resume();
    },
    destroy: (error, done) => (real?.destroy(), done(error)),
  });
  const take = (): void => {
    if (journal.isReplaying) journal.happen(callback, take);
    for (const chunk of journal.fact(Fact.Stdin, () => chunks.splice(0)))
      if (!stream.push(chunk)) real?.pause();
  };
  const arrive = (chunk: Buffer | null): void => {
    // The turn is deferred, since it may pause or destroy the real stream that is calling us.
    if (chunks.push(chunk) === 1) setImmediate(() => journal.happen(callback, take));
  };
  if (journal.isReplaying) journal.happen(callback, take);
  real?.pause().on('data', arrive);
  for (const event of ['end', 'error']) real?.on(event, () => arrive(null));
  // Pausing is passed on to the real stream, so that a program that has stopped reading can exit.
  stream.on('pause', () => real?.pause()).on('resume', () => real?.resume());

  const isTTY = journal.fact(Fact.Stdin, () => real?.isTTY);
  const setRawMode = (isRaw: boolean): Readable => (
    real?.setRawMode(isRaw),
    Object.assign(stream, { isRaw })
  );
  return Object.assign(stream, isTTY && { isTTY, isRaw: false, setRawMode }, {
    fd: 0,
    ref: () => (real?.ref?.(), stream),
    unref: () => (real?.unref?.(), stream),
  });
}
