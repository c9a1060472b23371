// A large file that is only read is kept as a hash of each read. A replay reads it again.
import { createHash } from 'node:crypto';
import { closeSync, fstatSync, openSync, readFileSync, readvSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { messageOf } from '../../base/errors.js';
import { maxRecordedFile } from '../../base/limits.js';
import { outcomeOf } from '../../base/outcome.js';
import type { Journal } from '../journal.js';
import type { Args } from './calls.js';
import { type FileEffects, opensForWriting, pathOf } from './fs-effects.js';

/** What the recording keeps in place of the bytes of a read. */
export type Hashed = readonly [length: number, hash: string];
type Contents = string | Uint8Array;

export function hashOf(...parts: readonly Contents[]): string {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(part);
  return hash.digest('base64');
}

interface OpenFile {
  readonly path: string;
  /** The replay's own descriptor. */
  own?: number;
}

export class LargeFiles {
  private readonly limit = maxRecordedFile();
  /**
   * The files open for reading, by recorded descriptor. While recording, only the large ones are
   * listed.
   */
  private readonly files = new Map<number, OpenFile>();

  constructor(
    private readonly journal: Journal,
    private readonly effects: FileEffects,
  ) {}

  opened([given, flags]: Args, descriptor: number): void {
    const { isReplaying } = this.journal;
    this.closed(descriptor);
    if (opensForWriting(flags) || !(isReplaying || this.isLarge(descriptor))) return;
    this.files.set(descriptor, {
      path: resolve(isReplaying ? this.effects.here(given) : pathOf(given)!),
    });
  }

  closed(descriptor: number): void {
    const own = this.files.get(descriptor)?.own;
    this.files.delete(descriptor);
    if (own !== undefined) closeSync(own);
  }

  /**
   * Returns what to record of a read into `parts`: its bytes, or their hash if the file is large.
   */
  keepRead(descriptor: number, parts: readonly Uint8Array[], length: number): Buffer | Hashed {
    if (this.files.has(descriptor)) return [length, hashOf(...parts)];
    const [first] = parts;
    return parts.length === 1
      ? Buffer.from(first.buffer, first.byteOffset, length)
      : Buffer.concat(parts);
  }

  /** Fills `parts` as the recorded read did. */
  readAgain(
    descriptor: number,
    parts: Uint8Array[],
    position: unknown,
    [length, hash]: Hashed,
  ): void {
    const file = this.files.get(descriptor)!;
    this.check(file.path, hash, () => {
      const own = (file.own ??= openSync(file.path, 'r'));
      const at = Number(position ?? -1);
      if (length > 0) readvSync(own, parts, at < 0 ? undefined : at);
      return parts;
    });
  }

  keepWhole([file]: Args, contents: Contents): Contents | Hashed {
    // A character of a string may have taken four bytes.
    const isLarge =
      typeof file === 'number'
        ? this.files.has(file)
        : 4 * contents.length > this.limit && this.isLarge(pathOf(file)!);
    return isLarge ? [contents.length, hashOf(contents)] : contents;
  }

  readWholeAgain([given, options]: Args, [, hash]: Hashed): Contents {
    const file = typeof given === 'number' ? this.files.get(given) : undefined;
    const path = file?.path ?? this.effects.here(given);
    const encoding = typeof options === 'string' ? options : options?.encoding;
    const source = (): string | number => (file ? (file.own ??= openSync(path, 'r')) : path);
    return this.check(path, hash, () => [readFileSync(source(), { encoding })])[0];
  }

  private isLarge(file: string | number): boolean {
    const stats =
      typeof file === 'number' ? fstatSync(file) : statSync(file, { throwIfNoEntry: false });
    return stats !== undefined && stats.isFile() && stats.size > this.limit;
  }

  private check(path: string, hash: string, read: () => Contents[]): Contents[] {
    const [thrown, parts] = outcomeOf(read);
    if (thrown || hashOf(...(parts as Contents[])) !== hash) {
      this.journal.differ(
        `the contents that ${path} had. It is large, so the recording holds only their hash`,
        thrown ? messageOf(parts) : 'that the file has changed',
      );
    }
    return parts as Contents[];
  }
}
