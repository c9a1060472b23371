// FileHandle and Dir, made of the recorded functions of `fs`. Node's own classes bypass those
// functions.
import { EventEmitter } from 'node:events';
import fs, { type Dirent } from 'node:fs';
import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { type Callable, programsExport, wrapExport } from '../ambient/replace.js';
import type { Args } from './calls.js';
import { readArguments } from './fs.js';

/** Calls the callback form of a recorded function. */
function later(name: string, ...args: Args): ReturnType<Callable> {
  return promisify(programsExport(fs, name))(...args);
}

function isPieces(data: unknown): data is AsyncIterable<string | Uint8Array> {
  if (typeof data !== 'object' || data === null || ArrayBuffer.isView(data)) return false;
  return Symbol.asyncIterator in data || Symbol.iterator in data;
}

/** The function of `fs` behind each method that only passes its arguments on. */
const PLAIN_METHODS = {
  chmod: 'fchmod',
  chown: 'fchown',
  datasync: 'fdatasync',
  readFile: 'readFile',
  readv: 'readv',
  stat: 'fstat',
  sync: 'fsync',
  truncate: 'ftruncate',
  utimes: 'futimes',
  write: 'write',
  writev: 'writev',
};

class FileHandle extends EventEmitter {
  #descriptor: number;
  readonly #underWay = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined = undefined;

  constructor(descriptor: number) {
    super();
    this.#descriptor = descriptor;
  }

  static {
    for (const [method, name] of Object.entries(PLAIN_METHODS)) {
      const value = function (this: FileHandle, ...args: Args): Promise<unknown> {
        return this.#call(name, args);
      };
      Object.defineProperty(this.prototype, method, { value, writable: true, configurable: true });
    }
  }

  get fd(): number {
    return this.#descriptor;
  }

  async read(...args: Args): Promise<unknown> {
    return this.#call('read', readArguments([this.fd, ...args]).slice(1));
  }

  async writeFile(data: unknown, options?: { signal?: AbortSignal }): Promise<void> {
    for await (const piece of isPieces(data) ? data : [data])
      await this.#call('writeFile', [piece, options]);
  }

  appendFile(data: unknown, options?: { signal?: AbortSignal }): Promise<void> {
    return this.writeFile(data, options);
  }

  createReadStream(options?: object): Readable {
    return this.#stream('createReadStream', options);
  }

  createWriteStream(options?: object): Readable {
    return this.#stream('createWriteStream', options);
  }

  readLines(options?: object): unknown {
    const input = this.createReadStream(options);
    return process
      .getBuiltinModule('node:readline')
      .createInterface({ input, crlfDelay: Infinity });
  }

  readableWebStream({ autoClose = false } = {}): unknown {
    return Readable.toWeb(this.createReadStream({ autoClose }));
  }

  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    const descriptor = this.#descriptor;
    this.#descriptor = -1;
    this.#closing = Promise.allSettled(this.#underWay).then(() => later('close', descriptor));
    this.emit('close');
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #call(name: string, args: Args): Promise<unknown> {
    if (this.#descriptor === -1)
      throw Object.assign(new Error('file closed'), { code: 'EBADF', syscall: name });
    const given = args.slice(0, args.findLastIndex((arg) => arg !== undefined) + 1);
    const promise = later(name, this.#descriptor, ...given);
    this.#underWay.add(promise);
    try {
      const result: unknown = await promise;
      // Node returns the results of reads and writes as objects without a prototype.
      return result?.constructor === Object ? Object.setPrototypeOf(result, null) : result;
    } finally {
      this.#underWay.delete(promise);
    }
  }

  #stream(maker: string, options: object | undefined): Readable {
    const close = (_: number, done: Callable): unknown => this.close().then(() => done(), done);
    const functions = ['read', 'write', 'writev', 'fsync'].map((name) => [
      name,
      programsExport(fs, name),
    ]);
    const stream: Readable = programsExport(fs, maker)('', {
      ...options,
      fd: this.fd,
      fs: { ...Object.fromEntries(functions), close },
    });
    this.once('close', () => stream.destroy());
    return stream;
  }
}

/** A directory handle that reads all of its entries as it opens. */
class Dir {
  readonly path: unknown;
  #entries: Iterator<Dirent> | undefined;

  constructor(path: unknown, entries: Dirent[]) {
    this.path = path;
    this.#entries = entries.values();
  }

  readSync(): Dirent | null {
    return this.#open().next().value ?? null;
  }

  closeSync(): void {
    this.#open();
    this.#entries = undefined;
  }

  read(callback?: Callable): unknown {
    return answer(() => this.readSync(), callback);
  }

  close(callback?: Callable): unknown {
    return answer(() => this.closeSync(), callback);
  }

  async *entries(): AsyncGenerator<Dirent> {
    try {
      for (let entry; (entry = this.readSync());) yield entry;
    } finally {
      this.#entries = undefined;
    }
  }

  [Symbol.asyncIterator](): AsyncGenerator<Dirent> {
    return this.entries();
  }

  [Symbol.dispose](): void {
    this.#entries = undefined;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#entries = undefined;
  }

  #open(): Iterator<Dirent> {
    if (this.#entries) return this.#entries;
    throw Object.assign(new Error('Directory handle was closed'), { code: 'ERR_DIR_CLOSED' });
  }
}

/**
 * Runs `action` asynchronously. Passes its result to `callback` if there is one, and otherwise
 * returns a promise.
 */
function answer(action: () => unknown, callback: Callable | undefined): unknown {
  const promise = Promise.resolve().then(action);
  if (!callback) return promise;
  return void promise.then(
    (value) => process.nextTick(callback, null, value),
    (error: unknown) => process.nextTick(callback, error),
  );
}

export function recordHandles(): void {
  const { promises } = fs;
  const open = async (
    path: unknown,
    flags: unknown = 'r',
    mode: unknown = 0o666,
  ): Promise<FileHandle> => new FileHandle(await later('open', path, flags, mode));
  wrapExport(promises, 'open', () => open);
  wrapExport(
    promises,
    'readFile',
    (recorded) => (file, options) =>
      file instanceof FileHandle ? later('readFile', file.fd, options) : recorded(file, options),
  );
  for (const [name, flag] of Object.entries({ writeFile: 'w', appendFile: 'a' })) {
    // The pieces come from the program's own code, which a replay must run too.
    const inPieces: Callable = async (path, data, options) => {
      const file = await open(path, options?.flag ?? flag, options?.mode);
      await file.writeFile(data, options).finally(() => file.close());
    };
    wrapExport(promises, name, (recorded) => (file, data, options) => {
      if (file instanceof FileHandle) return file.writeFile(data, options);
      return (isPieces(data) ? inPieces : recorded)(file, data, options);
    });
  }
  for (const name of ['createReadStream', 'createWriteStream'] as const) {
    wrapExport(
      fs,
      name,
      (real) => (path, options) =>
        options?.fd instanceof FileHandle ? options.fd[name](options) : real(path, options),
    );
  }

  const listing = (options: object | string | undefined): object => ({
    ...(typeof options === 'string' ? { encoding: options } : options),
    withFileTypes: true,
  });
  const opendir: Callable = async (path, options) =>
    new Dir(path, await later('readdir', path, listing(options)));
  wrapExport(promises, 'opendir', () => opendir);
  wrapExport(
    fs,
    'opendir',
    () =>
      (path, ...rest) =>
        answer(() => opendir(path, rest.length > 1 ? rest[0] : undefined), rest.at(-1)),
  );
  wrapExport(
    fs,
    'opendirSync',
    () => (path, options) =>
      new Dir(path, programsExport(fs, 'readdirSync')(path, listing(options))),
  );
  wrapExport(
    promises,
    'glob',
    () =>
      async function* (pattern, options = {}) {
        yield* await later('glob', pattern, options);
      },
  );
  wrapExport(
    fs,
    'openAsBlob',
    () => async (path, options) => new Blob([await later('readFile', path)], options),
  );
}
