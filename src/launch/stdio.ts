// What a rank's standard streams are made of. Node would give it sockets, on which Linux cannot open
// /dev/stdout and its like. So it gets pipes, or terminals where the launcher writes to one.
import { closeSync, readSync } from 'node:fs';
import type { Socket } from 'node:net';
import { outcomeOf } from '../base/outcome.js';
import { net } from '../base/places.js';
import { addon, hasAddon } from '../engine/addon.js';

/** A terminal holds 68 KiB at most, and gives 4 KiB to a read. */
const MAX_LAST_READS = 32;

export interface TerminalSize {
  readonly columns: number;
  readonly rows: number;
}

/** The sizes of stdout and stderr. Null for one that is no terminal. */
export type Terminals = readonly (TerminalSize | null)[];

export interface StdioChannel {
  /** The descriptor that the rank is given. */
  readonly theirs: number;
  /** Our end, which `stream` owns. */
  readonly ours: number;
  readonly stream: Socket;
  /** Call once the rank has been started, or could not be. */
  handedOver(): void;
  /** Call once the rank has exited. */
  drain?(): void;
  resize?(size: TerminalSize): void;
}

/**
 * Opens a pipe. Returns undefined without the addon, and the rank then gets Node's default socket.
 */
export function openPipe(direction: 'input' | 'output'): StdioChannel | undefined {
  if (!hasAddon()) return undefined;
  const writable = direction === 'input';
  const [reader, writer] = addon().openPipe();
  const [ours, theirs] = writable ? [writer, reader] : [reader, writer];
  const stream = new (net().Socket)({ fd: ours, readable: !writable, writable });
  // A pipe has no shutdown, so the reader sees its end only once it is closed.
  if (writable) stream.once('finish', () => stream.destroy());
  return { theirs, ours, stream, handedOver: () => closeSync(theirs) };
}

/**
 * Opens a pseudo-terminal of that size. Opens a pipe instead if there is no size, or the system has
 * no terminal left.
 */
export function openOutput(size: TerminalSize | null | undefined): StdioChannel | undefined {
  const [hasFailed, ends] = size ? outcomeOf(() => addon().openTerminal()) : [true];
  if (hasFailed) return openPipe('output');
  const [ours, theirs] = ends as [number, number];
  const stream = new (process.getBuiltinModule('node:tty').ReadStream)(ours);
  const resize = ({ columns, rows }: TerminalSize): void =>
    void (stream.destroyed || addon().resizeTerminal(ours, columns, rows));
  resize(size!);
  // We keep the rank's end open, since libuv drops what is unread when a terminal hangs up.
  stream.once('close', () => closeSync(theirs));
  const drain = (): void => {
    for (let reads = 0; reads < MAX_LAST_READS && !stream.destroyed; reads++) {
      const buffer = Buffer.allocUnsafe(4096);
      const [isEmpty, count] = outcomeOf(() => readSync(ours, buffer));
      if (isEmpty) break;
      stream.push(buffer.subarray(0, count as number));
    }
    stream.push(null);
  };
  return { theirs, ours, stream, handedOver() {}, drain, resize };
}
