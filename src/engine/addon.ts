// The types of the addon. native/binding/ implements them.
import { failure, InuktitutError, messageOf } from '../base/errors.js';
import { ownFile } from '../base/places.js';
import { IN_NODE } from '../base/platform.js';
import type { DirectCalls } from '../core/direct.js';
import type { NumericArray } from '../wire/arrays.js';

/** A Unix socket's abstract name, for a rank that shares memory with us, or a TCP address. */
export type SocketAddress = string | readonly [host: string, port: number];

/** The process-wide half of a rank. */
export interface Engine {
  readonly id: number;
  /**
   * Opens a transport that takes settings. Call it before `start`. Other transports open on first
   * mention.
   */
  open(transport: string, settings: readonly (readonly [name: string, value: string])[]): void;
  /**
   * Listens, and returns the port of a TCP address. Call it before `start`. `alias` is the address
   * that peers dial, if this host is behind NAT. By default the transport is shm for a Unix
   * address, and otherwise tcp.
   */
  listen(address: SocketAddress, alias?: string, transport?: string): number;
  /**
   * Starts the engine with each rank's addresses and transport. Transports default as in `listen`.
   * Threads spin only while at most `spinners` are awake.
   */
  start(
    peers: readonly (readonly SocketAddress[])[],
    spinners: number,
    transports?: readonly string[],
  ): void;
  /** Connects to `rank`, so that if either rank dies the other gets a fault. */
  watch(rank: number): void;
  /**
   * Makes window accesses reach thread 0 as Access frames, instead of being served. Call it before
   * `start`.
   */
  forwardAccesses(): void;
  stop(): void;
}

/** One thread's connection to the engine. Its hot calls take their arguments from `registers`. */
export interface Endpoint extends DirectCalls {
  readonly inbox: ArrayBuffer;
  readonly staging: ArrayBuffer;
  readonly record: ArrayBuffer;
  /** The int32 and then the doubles that src/core/direct.ts names. */
  readonly registers: ArrayBuffer;
  sendStaged(): void;
  sendWithTail(tail: ArrayBufferView): void;
  next(): void;
  arm(): boolean;
  block(milliseconds: number): void;
  loopHasOtherWork(): boolean;
  unref(): void;
  offer(
    parts: readonly ArrayBufferView[],
    table: Float64Array,
    copy: boolean,
    rank?: number,
  ): number;
  pull(rank: number, offer: number, parts: readonly ArrayBufferView[], table: Float64Array): number;
  close(): void;
}

/** A task is named by the address of its spawner, and the spawner's number for it. */
export interface NativePool {
  /** `places` threads run at once, of `limit` live ones at most. With `directed`, see `want`. */
  open(places: number, limit: number, directed?: boolean): void;
  submit(source: number, frame: Uint8Array): void;
  /** Id 0 names all of that spawner's tasks. */
  cancel(source: number, id: number): void;
  /** Counts the tasks. With `watch`, a PoolIdle notice is sent when the last of them has ended. */
  census(watch: boolean): { tasks: number; dormant: boolean; changes: number };

  // A pool thread calls these about itself. native/threads/pool.h explains each.
  arrive(): void;
  want(source: number, id: number): void;
  holds(source: number, id: number): boolean;
  begin(): boolean;
  isCancelled(): boolean;
  pose(this: void, threadState: number): void;
  finish(leaving: boolean): void;
  issueTicket(ticket: number): void;
  /** Returns true to at most one caller per ticket. A thread's tickets expire when it ends. */
  takeTicket(thread: number, ticket: number): boolean;

  // The pool manager calls these.
  review(): Record<'urgent' | 'wanted' | 'regular' | 'running' | 'dispatched', number> & {
    unsettled: boolean;
  };
  recruit(least: number): number;
  vacate(thread: number): { wasStarting: boolean; task?: { source: number; id: number } };
  refuse(onlyDedicated: boolean): void;
}

// The layout of LockWords in native/threads/parking_lot.h.
export const LockWord = { State: 0, Parked: 1, Heir: 2 } as const;
export const LockOffset = { Counter: 16, Order: 24 } as const;
export const LOCK_BYTES = 56;
/** The state of a lock whose holder has died. */
export const BROKEN = -(2 ** 31);

export interface SharedLock {
  readonly id: number;
  /** The lock lives as long as this buffer does. */
  readonly memory: ArrayBufferLike;
}

/**
 * One thread's view of the wait queues of its rank's locks. native/threads/parking_lot.h explains
 * each method.
 */
export interface ParkingLot {
  create(): SharedLock;
  open(id: number): SharedLock;
  /** Keeps a lock alive on its way to another thread, or with `up` false lets it go. */
  lend(id: number, up: boolean): void;
  /** Asks for one Wake notice in this thread's inbox, at the next `wake`. */
  park(id: number, waitedMicroseconds: number): void;
  leave(id: number): void;
  wake(id: number): void;
  passOver(id: number): void;
  countReader(id: number, up: boolean): void;
  enlist(id: number, ticket: number): void;
  delist(id: number, ticket: number): boolean;
  notify(id: number, count: number): void;
  abandon(): void;
}

/** In the order of Access::Action in native/rma/access.h. */
export const Action = {
  Put: 0,
  Get: 1,
  Accumulate: 2,
  FetchAdd: 3,
  CompareExchange: 4,
  Flush: 5,
  Lock: 6,
  LockShared: 7,
  Unlock: 8,
} as const;

/** In the order of Field in native/binding/rma_binding.cc. */
export const Field = {
  Action: 0,
  Kind: 1,
  Operator: 2,
  Part: 3,
  Ticket: 4,
  Offset: 5,
  Block: 6,
  Stride: 7,
  First: 8,
  Count: 9,
  Thread: 10,
  Time: 11,
} as const;

export const FIELDS = 12;

/**
 * Status codes in the `argument` of an Accessed notice. From 0 up, that is the index of the data in
 * its tail.
 */
export const Answer = { Done: -1, Freed: -2, OutOfBounds: -3 } as const;

/** `access` holds each Field. An Accessed notice answers a ticket. */
export interface NativeWindows {
  /** Gives the number of a new part. */
  create(bytes: number): number;
  /** Maps another rank's part, and gives its number here. */
  borrow(rank: number, part: number, bytes: number, ticket: number): number;
  memory(part: number): ArrayBufferLike;
  /** The memory of the part's Order: see native/base/order.h. */
  order(part: number): ArrayBufferLike;
  release(part: number, detach: ArrayBufferLike | undefined): void;
  apply(access: Float64Array, data: ArrayBufferView): void;
  request(access: Float64Array, data: ArrayBufferView, rank: number, window: number): void;
  /**
   * Returns the ranks that have been sent an access to a window since the last call. Pass
   * `isClosing` when the window is about to be released.
   */
  takeTargets(window: number, isClosing: boolean): number[];
}

/** The key-value store that a cluster's launcher offers its tasks. Every call blocks. */
export interface Store {
  readonly rank: number;
  readonly size: number;
  /** Publishes a value of this rank. The key must be new, and the value base64url. */
  put(key: string, value: string): void;
  /** Returns once every rank has called it. `get` then sees what they have put. */
  fence(): void;
  get(rank: number, key: string): string;
  /**
   * Takes part in the fences from number `round` on, in the background. `stop` returns the next
   * fence's number.
   */
  keepAlive?(round: number): { stop(): number };
  /** Has the launcher end every rank. */
  abort(code: number): void;
  finalize(): void;
}

export const Peek = { NoInputYet: -1, Impossible: -2 } as const;

export interface Addon {
  /** Another host is lost after `silenceSeconds`, if that is given. */
  createEngine(
    rank: number,
    size: number,
    secret: Uint8Array,
    singleCopy: boolean,
    silenceSeconds?: number,
  ): Engine;
  /** The transports that the addon has. */
  transportNames(): string[];
  /** The devices of a transport, each as the settings that open it. */
  discover(transport: string): Record<string, string>[];
  attach(engine: number, thread: number, onRing: () => void): Endpoint;
  /** Has the system kill this process when `parent` ends. */
  dieWithParent(parent: number): void;
  /** Lets the other descendants of `ancestor` copy to and from this process. */
  trustSiblings(ancestor: number): void;
  /**
   * How many timers libuv has running on this thread. All JavaScript timers together count as one.
   */
  activeTimers(): number;
  pool(engine: number, thread: number): NativePool;
  windows(engine: number, thread: number): NativeWindows;
  /** `target = left op right`, for three arrays of one kind and length. */
  reduce(
    kind: number,
    operator: number,
    target: ArrayBufferView,
    left: ArrayBufferView,
    right: ArrayBufferView,
  ): void;
  parkingLot(engine: number, thread: number): ParkingLot;
  /** The CPUs that the calling thread may run on. */
  allowedCpus(): number[];
  setThreadCpus(cpus: readonly number[]): void;
  /** Sets the calling thread's nice value. */
  setThreadPriority(nice: number): void;
  /** Blocks until all bytes are written. Calls from different threads do not interleave. */
  writeWhole(descriptor: number, bytes: Uint8Array): void;
  /** Has malloc keep up to 64 MiB of freed memory, unless the environment tunes it otherwise. */
  retainFreedMemory(): void;
  /** Does `target.set(source)`, but is quick wherever the two lie: see native/base/copy.h. */
  copyBytes(target: NumericArray, source: NumericArray): void;
  /**
   * Maps the start of an open file, as memory that other processes see and that outlives this one.
   */
  mapFile(descriptor: number, bytes: number): ArrayBuffer;
  /** These two do what Atomics.wait and Atomics.notify do, for any memory. The wait may return early. */
  waitOnWord(words: Int32Array, index: number, expected: number, microseconds: number): void;
  wakeWord(words: Int32Array, index: number): void;
  pmix(library: string): Store;
  /** Blocks until there is something to read or the time is up, and returns whether there is. */
  awaitInput(descriptor: number, milliseconds: number): boolean;
  openPipe(): [reader: number, writer: number];
  /** A pseudo-terminal that passes bytes unchanged. Reads of the master do not block. */
  openTerminal(): [master: number, slave: number];
  resizeTerminal(descriptor: number, columns: number, rows: number): void;
  /** Returns undefined if the descriptor is not a terminal. */
  terminalSize(descriptor: number): [columns: number, rows: number] | undefined;
  /** How many bytes a pipe holds. Either end may be given. */
  unreadBytes(descriptor: number): number;
  /** Copies input without taking it, and never blocks. Gives a count, or one of `Peek`. */
  peekInput(descriptor: number, into: Uint8Array): number;
  /** Ends the process immediately. Any thread may call it. */
  exitProcess(code: number): never;
}

/** The addon that a checkout or `inuk doctor --build` has built, relative to the package's root. */
export const OWN_BUILD = './build/Release/inuktitut.node';

export function prebuiltAddon(): string {
  return `./prebuilds/${process.platform}-${process.arch}/inuktitut.node`;
}

/** The addon, or why there is none. */
let loaded: Addon | string | undefined;

function load(): Addon | string {
  if (process.env.INUK_NATIVE === '0') return 'INUK_NATIVE is 0';
  const { createRequire } = process.getBuiltinModule('node:module');
  const paths = process.env.INUK_ADDON ? [process.env.INUK_ADDON] : [OWN_BUILD, prebuiltAddon()];
  let why = `the package has none for ${process.platform}-${process.arch}`;
  for (const path of paths) {
    if (paths.length > 1 && !process.getBuiltinModule('node:fs').existsSync(ownFile(`../${path}`)))
      continue;
    try {
      return createRequire(ownFile('../package.json'))(path) as Addon;
    } catch (error) {
      why = messageOf(error).split('\n')[0];
    }
  }
  return why;
}

export function whyNoAddon(): string | undefined {
  loaded ??= IN_NODE ? load() : 'this is not Node';
  return typeof loaded === 'string' ? loaded : undefined;
}

export function hasAddon(): boolean {
  return whyNoAddon() === undefined;
}

/** Returns the addon, or throws an error which says that `purpose` needs it. */
export function addon(purpose = 'this'): Addon {
  if (hasAddon()) return loaded as Addon;
  throw failure(
    'ERR_ADDON_MISSING',
    `${purpose} needs the native addon, which did not load (${whyNoAddon()}). It needs Linux; ` +
      'build it with `npx inuk doctor --build`, which needs a C++20 compiler.',
  );
}

/** Converts a plain error from the addon, which carries one of our codes, to an InuktitutError. */
export function fromAddon(thrown: unknown): unknown {
  if (thrown instanceof InuktitutError || !(thrown instanceof Error)) return thrown;
  return 'code' in thrown ? new InuktitutError(String(thrown.code), thrown.message) : thrown;
}
