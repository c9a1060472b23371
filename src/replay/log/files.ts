// How the bytes of a log lie on disk: in checked blocks, and while it is open in a tail.
//
// The tail is one mapped page, so what a thread has logged is safe from the moment that it is stored,
// with no system call. One store commits each change, since the thread may die between any two.
import * as fs from 'node:fs';
import { crc32 } from 'node:zlib';
import { failure, messageOf } from '../../base/errors.js';

// These functions are saved now, since they are wrapped later in a recorded program.
const { closeSync, fstatSync, ftruncateSync, openSync, readFileSync, readSync, rmSync } = fs;
const { existsSync, writeFileSync, writeSync } = fs;

export const OWNER_ONLY = { folder: 0o700, file: 0o600 } as const;

export const TAIL_BYTES = 4096;
/** The doubles at the start of a tail. */
export const Tail = {
  /** See `packCommit`. */
  Commit: 0,
  Gap: 1,
  Digest: 2,
  Time: 3,
  /**
   * Two doubles, of which the commit picks one: the file offset at which the tail's bytes belong.
   */
  Start: 4,
} as const;
export const TAIL_HEADER = 48;

export const MAX_BLOCK_BYTES = 1 << 20;
const BLOCK_HEADER = 8;
const LAST_BLOCK = 2 ** 31;

export const ONE_OF_RUN = 4 * TAIL_BYTES;

/**
 * Packs the tail's state into one double, so that one store commits it. `side` picks the Start,
 * `used` counts the tail's bytes with its header, and `run` counts predicted symbols that are not
 * yet written.
 */
export function packCommit(side: number, used: number, run: number): number {
  return side + 2 * used + ONE_OF_RUN * run;
}

/** The writer's state after the last byte of a log. */
export interface LogTrailer {
  readonly run: number;
  readonly gap: number;
  readonly digest: number;
  readonly time: number;
  /** Whether the log's thread died, or was killed, while its rank went on. */
  readonly died: boolean;
}

export interface Extent extends LogTrailer {
  /** Where the blocks of the file end, and the bytes that follow them. */
  readonly end: number;
  readonly rest: Uint8Array;
}

export function tailOf(path: string): string {
  return `${path}.tail`;
}

export function damaged(path: string, how: string): Error {
  return failure('ERR_RECORDING', `the recording is damaged: ${path} ${how}.`);
}

export function unwritable(path: string, error: unknown): Error {
  return failure('ERR_RECORDING', `could not write ${path}: ${messageOf(error)}.`);
}

/** Makes an empty log. */
export function createLog(path: string): void {
  try {
    writeFileSync(tailOf(path), new Uint8Array(TAIL_BYTES), { mode: OWNER_ONLY.file });
    writeFileSync(path, '', { mode: OWNER_ONLY.file });
  } catch (error) {
    throw unwritable(path, error);
  }
}

/** Writes one block with its checksum at offset `at`, and returns where it ends. */
export function writeBlock(file: number, at: number, bytes: Uint8Array, isLast = false): number {
  const block = Buffer.allocUnsafe(BLOCK_HEADER + bytes.length);
  block.writeUInt32LE(bytes.length + (isLast ? LAST_BLOCK : 0));
  // The checksum covers the block's offset too, so that a block that has moved is detected.
  block.writeUInt32LE(crc32(bytes, at % 2 ** 32), 4);
  block.set(bytes, BLOCK_HEADER);
  for (let done = 0; done < block.length;)
    done += writeSync(file, block, done, block.length - done, at + done);
  return at + block.length;
}

/** Gives the bytes of the block at `at`, and where it ends. */
export function readBlock(path: string, file: number, at: number): [Uint8Array, end: number] {
  const header = Buffer.alloc(BLOCK_HEADER);
  const isWhole = readSync(file, header, 0, BLOCK_HEADER, at) === BLOCK_HEADER;
  const bytes = new Uint8Array(Math.min(header.readUInt32LE() % LAST_BLOCK, MAX_BLOCK_BYTES));
  if (!isWhole || readSync(file, bytes, 0, bytes.length, at + BLOCK_HEADER) < bytes.length)
    throw damaged(path, 'is cut short');
  if (bytes.length === 0 || crc32(bytes, at % 2 ** 32) !== header.readUInt32LE(4))
    throw damaged(path, `fails its checksum at byte ${at}`);
  return [bytes, at + BLOCK_HEADER + bytes.length];
}

const TRAILER_BYTES = 5 * 8;

function isCount(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}

/** The extent of a log that no thread is writing. */
export function extentOf(path: string): Extent {
  if (existsSync(tailOf(path))) return extentInTail(path);
  if (!existsSync(path)) throw damaged(path, 'is missing');
  const file = openSync(path, 'r');
  try {
    const end = fstatSync(file).size - BLOCK_HEADER - TRAILER_BYTES;
    const word = Buffer.alloc(4);
    if (end >= 0) readSync(file, word, 0, 4, end);
    if (word.readUInt32LE() !== LAST_BLOCK + TRAILER_BYTES) throw damaged(path, 'is cut short');
    const [run, gap, digest, time, died] = new Float64Array(readBlock(path, file, end)[0].buffer);
    if (![run, gap].every(isCount)) throw damaged(path, 'makes no sense');
    return { run, gap, digest, time, died: died === 1, end, rest: new Uint8Array(0) };
  } finally {
    closeSync(file);
  }
}

function extentInTail(path: string): Extent {
  const page = new Uint8Array(TAIL_BYTES);
  const found = readFileSync(tailOf(path));
  page.set(found.subarray(0, TAIL_BYTES));
  const fields = new Float64Array(page.buffer);
  const commit = fields[Tail.Commit];
  const used = Math.floor(commit / 2) % (2 * TAIL_BYTES);
  const end = fields[Tail.Start + (commit % 2)];
  const isSound = [commit, end, fields[Tail.Gap]].every(isCount);
  if (!isSound || found.length < used) throw damaged(tailOf(path), 'makes no sense');
  return {
    run: Math.floor(commit / ONE_OF_RUN),
    gap: fields[Tail.Gap],
    digest: fields[Tail.Digest],
    time: fields[Tail.Time],
    died: false,
    end,
    rest: page.subarray(TAIL_HEADER, Math.max(used, TAIL_HEADER)),
  };
}

/** Moves the tail of a log, if it has one, into its file. Nobody may be writing to it. */
export function sealLog(path: string, died = false): void {
  if (!existsSync(tailOf(path))) return;
  const { run, gap, digest, time, end, rest } = extentInTail(path);
  const file = openSync(path, fs.constants.O_WRONLY | fs.constants.O_CREAT, OWNER_ONLY.file);
  try {
    const ending = Float64Array.of(run, gap, digest, time, Number(died));
    const at = rest.length > 0 ? writeBlock(file, end, rest) : end;
    ftruncateSync(file, writeBlock(file, at, new Uint8Array(ending.buffer), true));
  } catch (error) {
    throw unwritable(path, error);
  } finally {
    closeSync(file);
  }
  rmSync(tailOf(path));
}
