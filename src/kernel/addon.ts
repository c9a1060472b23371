// The types of the addon. native/binding/ implements them.
import { createRequire } from 'node:module';
import { failure, InuktitutError, messageOf } from '../base/errors.js';

/** A Unix socket's abstract name, for a rank that shares memory with us, or a TCP address. */
export type SocketAddress = string | readonly [host: string, port: number];

/** The process-wide half of a rank. */
export interface Engine {
  readonly id: number;
  /** Before `start`. Gives the port of a TCP address. */
  listen(address: SocketAddress): number;
  /** Threads spin only while at most `spinners` of them are awake. */
  start(peers: readonly SocketAddress[], spinners: number): void;
  stop(): void;
}

/** One thread's place in the job. Its hot calls take their arguments from `registers`. */
export interface Endpoint {
  readonly inbox: ArrayBuffer;
  readonly staging: ArrayBuffer;
  /** Four int32: the destination, the staged length, microseconds to spin, what `next` found. */
  readonly registers: ArrayBuffer;
  sendStaged(): void;
  sendWithTail(tail: ArrayBufferView): void;
  next(): void;
  arm(): boolean;
  block(milliseconds: number): void;
  loopHasOtherWork(): boolean;
  offer(parts: readonly ArrayBufferView[], table: Float64Array, copy: boolean): number;
  pull(rank: number, offer: number, parts: readonly ArrayBufferView[], table: Float64Array): number;
  close(): void;
}

export interface Addon {
  createEngine(rank: number, size: number, secret: Uint8Array, singleCopy: boolean): Engine;
  attach(engine: number, thread: number, onRing: () => void): Endpoint;
  /** Has the system kill this process when `parent` ends. */
  dieWithParent(parent: number): void;
  /** Lets the parent's other children copy to and from this process. */
  trustSiblings(): void;
  allowedCpus(): number[];
}

let loaded: Addon | undefined;

export function addon(): Addon {
  try {
    const path = process.env.INUK_ADDON || '../../build/Release/inuktitut.node';
    return (loaded ??= createRequire(import.meta.url)(path) as Addon);
  } catch (error) {
    throw failure(
      'ERR_ADDON_MISSING',
      `the native addon did not load (${messageOf(error).split('\n')[0]}). It needs Linux; ` +
        'build it with `npm rebuild inuktitut`, which needs a C++20 compiler, make and Python.',
    );
  }
}

/** The addon throws plain errors with our codes. */
export function fromAddon(thrown: unknown): unknown {
  if (thrown instanceof InuktitutError || !(thrown instanceof Error)) return thrown;
  return 'code' in thrown ? new InuktitutError(String(thrown.code), thrown.message) : thrown;
}
