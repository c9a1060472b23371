// Records stream sockets: TCP, Unix, and the pipes to a child. HTTP and `fetch` run unchanged on
// top of them.
//
// The program's socket is a real `net.Socket` with no handle. The methods that would use the handle
// are replaced on the prototype, and act only for a socket that has a stand-in.
import net from 'node:net';
import { ChoicePoint } from '../../core/scheduler.js';
import { type Callable, replace, symbolOf } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { muteAsync } from '../mute.js';
import { type Args, whileRecording } from './calls.js';
import { StandIn } from './stand-in.js';

/** A socket, with the fields that Node does not declare. */
export type Socket = net.Socket & Record<PropertyKey, ReturnType<Callable>>;
export type Addresses = readonly [local: object, remote: object];

interface Chunk {
  chunk: string | Buffer;
  encoding: BufferEncoding;
}

/** The real socket stops reading while so many of its events await their turns. */
const MAX_WAITING = 4;
const HTTP2_PREFACE = Buffer.from('PRI * HTTP/2.0');
const STAND_IN = Symbol('inuktitut.standIn');
const SETTINGS = ['kSetNoDelay', 'kSetKeepAlive', 'kSetKeepAliveInitialDelay'];
const realSetTimeout = net.Socket.prototype.setTimeout;

let counters: Record<'read' | 'written' | 'onRead' | 'buffer' | 'nextBuffer', symbol> | undefined;

export function standInOf(socket: unknown): SocketStandIn | undefined {
  return (socket as Socket | undefined)?.[STAND_IN];
}

export function addressesOf(real: net.Socket): Addresses {
  const { remoteAddress: address, remoteFamily: family, remotePort: port } = real;
  return [real.address(), address === undefined ? {} : { address, family, port }];
}

/**
 * Mutes the functions among `options`, such as `lookup`. Node calls them for the real socket, and
 * so only while recording.
 */
export function withMutedFunctions<T extends object>(options: T): T {
  const entries = Object.entries(options).map(([name, value]) => [
    name,
    typeof value === 'function' ? (...args: Args) => muteAsync(() => value(...args)) : value,
  ]);
  return Object.fromEntries(entries) as T;
}

export class SocketStandIn extends StandIn<net.Socket, net.Socket> {
  addresses: Addresses = [{}, {}];
  /** Handles the events that only a TLS socket has. Returns whether it has handled this one. */
  onEvent: ((name: string, args: Args, real: net.Socket | undefined) => boolean) | undefined =
    undefined;
  private wantsMore = true;
  private hasEnded = false;
  private hadError = false;
  private hasRealClosed = false;
  private onWritten: Callable | undefined = undefined;
  private onFinished: Callable | undefined = undefined;
  /**
   * Counts the calls of `setTimeout`, so that the event of a timeout that has since been replaced
   * is ignored.
   */
  private timeouts = 0;

  constructor(
    journal: Journal,
    readonly socket: Socket,
  ) {
    super(journal, 'socket', socket);
    socket[STAND_IN] = this;
    counters ??= {
      read: symbolOf(socket, 'kBytesRead')!,
      written: symbolOf(socket, 'kBytesWritten')!,
      onRead: symbolOf(socket, 'kBufferCb')!,
      buffer: symbolOf(socket, 'kBuffer')!,
      nextBuffer: symbolOf(socket, 'kBufferGen')!,
    };
    socket[counters.read] = socket[counters.written] = 0;
  }

  /** Call while recording. Without `reads`, something else takes the real socket's data. */
  bind(real: net.Socket, reads: boolean): void {
    const { queue } = this;
    this.attach(real, ['error', 'lookup']);
    real.on('timeout', () => queue.push(['timeout', this.timeouts]));
    real.on('close', () => {
      this.hasRealClosed = true;
      queue.push([this.socket.destroyed ? 'closed' : 'lost']);
    });
    // The socket may have failed while its event awaited a turn.
    if (real.closed) real.emit('close');
    if (real.connecting) real.once('connect', () => queue.push(['connect', addressesOf(real)]));
    if (!reads) return;
    real.on('end', () => queue.push(['end']));
    real.on('data', (bytes: Buffer) => {
      queue.push(bytes);
      if (!this.wantsMore || queue.waiting.size >= MAX_WAITING) real.pause();
    });
  }

  read(): void {
    this.wantsMore = true;
    if (this.real?.isPaused()) this.command((real) => real.resume());
  }

  /** `write` is the real socket's `_write` or `_writev`, which calls back at once if it can. */
  write(
    chunks: readonly Chunk[],
    write: (real: Socket, done: Callable) => void,
    callback: Callable,
  ): void {
    if (this.socket[counters!.written] === 0) this.warnOfHttp2(chunks[0].chunk);
    let waits = true;
    let isInCall = true;
    const done = (error: unknown): void => {
      if (isInCall && !error) waits = false;
      else this.queue.push(['written', error]);
    };
    this.command((real) => write(real as Socket, done));
    isInCall = false;
    for (const { chunk, encoding } of chunks)
      this.socket[counters!.written] += Buffer.byteLength(chunk, encoding);
    if (this.journal.answer(ChoicePoint.WriteWaits, waits)) this.onWritten = callback;
    else callback();
  }

  finish(callback: Callable): void {
    this.onFinished = callback;
    this.command((real) => real.end(() => this.queue.push(['finished'])));
  }

  setTimeout(milliseconds: number): void {
    this.timeouts++;
    this.command((real) => real.setTimeout(milliseconds));
  }

  destroy(error: unknown): void {
    const { server } = this.socket;
    Object.assign(this.socket, { connecting: false });
    this.hadError = Boolean(error);
    this.command((real) => (this.hasRealClosed ? this.queue.push(['closed']) : real.destroy()));
    if (!this.socket._server) return;
    server._connections--;
    server._emitCloseIfDrained();
  }

  protected override receive(bytes: Buffer): void {
    const { socket } = this;
    if (socket.destroyed) return;
    if (socket[counters!.read] === 0) this.warnOfHttp2(bytes);
    socket[counters!.read] += bytes.length;
    if (socket[counters!.onRead]) this.copyToOwnBuffer(bytes);
    else this.wantsMore = socket.push(bytes);
    if (this.wantsMore) this.read();
  }

  protected override handle(name: string, args: Args, real?: net.Socket): void {
    const { socket } = this;
    if (name === 'closed') {
      this.close();
      socket.emit('close', this.hadError);
    } else if (name === 'written' || name === 'finished') {
      (name === 'written' ? this.onWritten : this.onFinished)!(args[0]);
    } else if (socket.destroyed) {
      real?.destroy();
    } else if (name === 'end') {
      this.hasEnded = true;
      socket.push(null);
      socket.read(0);
    } else if (name === 'error') {
      socket.destroy(args[0]);
    } else if (name === 'lost') {
      // After an end the program may have data left to read, and its socket closes by itself.
      if (!this.hasEnded) socket.destroy();
    } else if (name === 'timeout') {
      if (args[0] === this.timeouts) socket.emit('timeout');
    } else if (name === 'connect') {
      this.addresses = args[0];
      Object.assign(socket, { connecting: false });
      socket.emit('connect');
      socket.emit('ready');
    } else if (!this.onEvent?.(name, args, real)) {
      super.handle(name === 'emit' ? args.shift() : name, args);
    }
  }

  /**
   * Warns of HTTP/2, whose timing within Node cannot be recorded. Call with the first bytes in
   * either direction.
   */
  private warnOfHttp2(first: unknown): void {
    if (
      first instanceof Uint8Array &&
      HTTP2_PREFACE.equals(first.subarray(0, HTTP2_PREFACE.length))
    )
      this.journal.unrecorded('HTTP/2');
  }

  /** Delivers bytes through the program's own buffer, for the socket option `onread`. */
  private copyToOwnBuffer(bytes: Buffer): void {
    const { socket } = this;
    for (let at = 0; at < bytes.length;) {
      const buffer: Uint8Array = socket[counters!.nextBuffer]?.() ?? socket[counters!.buffer];
      const length = bytes.copy(buffer, 0, at);
      at += length;
      socket[counters!.onRead](length, buffer);
    }
  }
}

/** Makes the stand-in for a socket that is already open. `real` is given only while recording. */
export function openSocket(
  journal: Journal,
  real: net.Socket | undefined,
  options: net.SocketConstructorOpts,
  reads = options.readable !== false,
): SocketStandIn {
  const standIn = new SocketStandIn(journal, new net.Socket(options) as Socket);
  if (real) standIn.bind(real, reads);
  return standIn;
}

/** Reads arguments as `net.connect` does. */
export function connectArguments(args: Args): [options: ReturnType<Callable>, callback?: Callable] {
  const [first, second] = args;
  if (Array.isArray(first)) return [first[0], first[1] ?? undefined];
  const callback = typeof args.at(-1) === 'function' ? args.at(-1) : undefined;
  if (typeof first === 'object' && first !== null) return [first, callback];
  if (typeof first === 'string' && !(Number(first) >= 0)) return [{ path: first }, callback];
  return [{ port: first, ...(typeof second === 'string' && { host: second }) }, callback];
}

export function endpointOf({ path, host, port }: ReturnType<Callable>): string {
  return path ? String(path) : `${host || 'localhost'}:${port}`;
}

function connect(journal: Journal, socket: Socket, args: Args): Socket {
  const [options, callback] = connectArguments(args);
  let real: Socket | undefined;
  journal.call('net.connect', endpointOf(options));
  whileRecording(journal, () => {
    real = new net.Socket({ allowHalfOpen: true }) as Socket;
    for (const key of SETTINGS.map((name) => symbolOf(socket, name)))
      if (key) real[key] = socket[key];
    real.connect(withMutedFunctions({ ...options, signal: undefined }));
  });
  // A socket may connect again once it has closed.
  socket._undestroy();
  Reflect.deleteProperty(socket, 'write');
  const { timeout } = socket;
  if (timeout) realSetTimeout.call(socket, 0);
  const standIn = new SocketStandIn(journal, socket);
  if (real) standIn.bind(real, true);
  if (timeout) socket.setTimeout(timeout);
  if (callback) socket.once('connect', callback);
  return Object.assign(socket, {
    connecting: true,
    _host: options.path ? null : (options.host ?? 'localhost'),
  });
}

const METHODS: Record<string, (standIn: SocketStandIn, ...args: Args) => unknown> = {
  _read: (standIn) => standIn.read(),
  _write: (standIn, chunk, encoding, callback) =>
    standIn.write(
      [{ chunk, encoding }],
      (real, done) => real._write(chunk, encoding, done),
      callback,
    ),
  // The list is copied, since Node's `_writev` changes the one that it is given.
  _writev: (standIn, chunks: Chunk[], callback) =>
    standIn.write([...chunks], (real, done) => real._writev!(chunks, done), callback),
  _final: (standIn, callback) => standIn.finish(callback),
  _destroy: (standIn, error, callback) => (standIn.destroy(error), callback(error)),
  _getsockname: (standIn) => standIn.addresses[0],
  _getpeername: (standIn) => standIn.addresses[1],
  setTimeout(standIn, milliseconds, callback) {
    const { socket } = standIn;
    if (socket.destroyed) return socket;
    standIn.setTimeout(milliseconds);
    if (callback) socket[milliseconds === 0 ? 'off' : 'once']('timeout', callback);
    return Object.assign(socket, { timeout: milliseconds });
  },
  resetAndDestroy: (standIn) => (
    standIn.command((real) => real.resetAndDestroy()),
    standIn.socket.destroy()
  ),
  ...Object.fromEntries(
    ['setNoDelay', 'setKeepAlive', 'setTypeOfService', 'ref', 'unref'].map((name) => [
      name,
      (standIn: SocketStandIn, ...args: Args) => (
        standIn.command((real) => (real as Socket)[name](...args)),
        standIn.socket
      ),
    ]),
  ),
};

export function recordSockets(journal: Journal): void {
  const prototype = net.Socket.prototype as Socket;
  replace(
    prototype,
    'connect',
    () =>
      function (...args) {
        return connect(journal, this, args);
      },
  );
  for (const [name, ours] of Object.entries(METHODS)) {
    const real = prototype[name] as Callable | undefined;
    if (!real) continue;
    prototype[name] = function (this: Socket, ...args: Args): unknown {
      const standIn = this[STAND_IN];
      return standIn ? ours(standIn, ...args) : real.apply(this, args);
    };
  }
  const isPending = Object.getOwnPropertyDescriptor(prototype, 'pending')!.get!;
  Object.defineProperty(prototype, 'pending', {
    get(this: Socket): boolean {
      return this[STAND_IN] ? this.connecting || this.destroyed : isPending.call(this);
    },
  });
}
