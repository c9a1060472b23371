// What a thread reads of its surroundings without an event: a variable, its pid, the free memory.
//
// Node itself reads such things, at moments that differ between its versions, and so may a line
// that is added for a replay. So they are kept beside the log: each change, with the logical time
// at which it was first seen.
import { existsSync } from 'node:fs';
import { decodeBytes } from '../wire/decoder.js';
import { LogReader } from './log/reader.js';
import { tailOf } from './log/files.js';
import { Sym } from './log/symbols.js';
import { LogWriter } from './log/writer.js';
import { toBytes } from './values.js';

/** The first word of a key that stands for a remark to the user, and not for a value. */
export const NoteKind = {
  Unrecorded: 'unrecorded',
  /** A file that an addon has opened for writing. */
  AddonFile: 'addon-file',
} as const;
export type NoteKind = (typeof NoteKind)[keyof typeof NoteKind];

/** Starts the key of a variable of the environment. */
export const VARIABLE_PREFIX = 'env ';

/** `count` is how often the key had been read at that time. */
export type Change = readonly [key: string, time: number, count: number, value: Uint8Array];

export interface Lookups {
  /** Gives what `live` gave at this point of the recorded run. */
  read<T>(key: string, live: () => T): T;
  /**
   * Looks up a condition that turns true once and stays so. It takes no room in the log while
   * false.
   */
  hasHappened(key: string, live: boolean): boolean;
}

interface Clock {
  readonly time: number;
}

/** Counts the reads of one key at one logical time. */
class Reads {
  time = -1;
  count = 0;

  add(time: number): void {
    this.count = time === this.time ? this.count + 1 : 0;
    this.time = time;
  }
}

const NEVER_READ = Symbol('never read');

export class LookupWriter implements Lookups {
  private readonly keys = new Map<string, { reads: Reads; last: unknown }>();
  private log: LogWriter | undefined = undefined;
  private isClosed = false;

  constructor(
    private readonly path: string,
    private readonly clock: Clock,
  ) {}

  read<T>(key: string, live: () => T): T {
    const value = live();
    let known = this.keys.get(key);
    if (!known) this.keys.set(key, (known = { reads: new Reads(), last: NEVER_READ }));
    const { reads, last } = known;
    reads.add(this.clock.time);
    if (value === last || this.isClosed) return value;
    const bytes = toBytes(value, true);
    // The program may change an object that it has been given.
    known.last = typeof value === 'object' ? bytes : value;
    if (last instanceof Uint8Array && Buffer.compare(last, bytes) === 0) return value;
    const log = (this.log ??= new LogWriter(this.path));
    log.put(Sym.Fact, 0, reads.time);
    log.blob(toBytes([key, reads.time, reads.count, bytes] satisfies Change));
    return value;
  }

  hasHappened(key: string, live: boolean): boolean {
    return live && this.read(key, () => true);
  }

  /** Records a remark to the user, and returns whether it is new. */
  note(kind: NoteKind, text: string): boolean {
    const key = `${kind} ${text}`;
    return !this.keys.has(key) && this.read(key, () => true);
  }

  close(): void {
    this.isClosed = true;
    this.log?.close();
  }
}

export class LookupReader implements Lookups {
  private readonly keys = new Map<string, { reads: Reads; changes: Change[]; at: number }>();

  constructor(
    path: string,
    private readonly clock: Clock,
  ) {
    for (const change of changesIn(path)) {
      const known = this.keys.get(change[0]);
      if (known) known.changes.push(change);
      else this.keys.set(change[0], { reads: new Reads(), changes: [change], at: 0 });
    }
  }

  hasHappened(key: string): boolean {
    return (this.keys.get(key)?.changes[0][1] ?? Infinity) <= this.clock.time;
  }

  /** A key that the recorded run never read gets its live value. */
  read<T>(key: string, live: () => T): T {
    const known = this.keys.get(key);
    if (!known) return live();
    const { reads, changes } = known;
    reads.add(this.clock.time);
    const isDue = ([, time, count]: Change): boolean =>
      time < reads.time || (time === reads.time && count <= reads.count);
    while (known.at + 1 < changes.length && isDue(changes[known.at + 1])) known.at++;
    return valueOf(changes[known.at]) as T;
  }
}

export function valueOf(change: Change): unknown {
  return decodeBytes(change[3], () => {});
}

/** Reads a lookups file. A thread that has looked nothing up has none. */
export function* changesIn(path: string): Generator<Change> {
  if (!existsSync(path) && !existsSync(tailOf(path))) return;
  for (const log = new LogReader(path); log.type !== Sym.End; log.next())
    if (log.type === Sym.Blob) yield decodeBytes(log.blob, () => {}) as Change;
}
