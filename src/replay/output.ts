// A hash of each line that a rank prints, by which a replay tells whether it has printed the same.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { counted } from '../base/errors.js';
import { outcomeOf } from '../base/outcome.js';
import { OWNER_ONLY } from './log/files.js';

const NEWLINE = 10;
/** All lines beyond this many share one hash. */
const MAX_LINES = 1 << 20;
/**
 * Lines that the library or the debugger prints. They are not the program's output, so are not
 * hashed.
 */
const NOT_OF_THE_PROGRAM = /^(inuk: |Debugger |For help, see: |Waiting for the debugger)/;
const STREAMS = ['stdout', 'stderr'] as const;

export class LineHashes {
  private readonly hashes: number[] = [];
  /** The state of the line that is not finished. */
  private partial: { hash: number; isSkipped: boolean } | undefined = undefined;

  constructor(private readonly isStderr: boolean) {}

  add(bytes: Buffer): void {
    const { hashes } = this;
    for (let start = 0; start < bytes.length;) {
      const end = bytes.indexOf(NEWLINE, start) + 1 || bytes.length;
      const isSkipped = (): boolean =>
        this.isStderr &&
        NOT_OF_THE_PROGRAM.test(bytes.toString('latin1', start, Math.min(end, start + 30)));
      const line = (this.partial ??= { hash: 0, isSkipped: isSkipped() });
      line.hash = crc32(bytes.subarray(start, end), line.hash);
      start = end;
      if (bytes[end - 1] !== NEWLINE || (hashes.length >= MAX_LINES && !line.isSkipped)) continue;
      if (!line.isSkipped) hashes.push(line.hash);
      this.partial = undefined;
    }
  }

  get all(): Uint32Array {
    const { hashes, partial } = this;
    return Uint32Array.from(partial && !partial.isSkipped ? [...hashes, partial.hash] : hashes);
  }
}

export class RankOutput {
  readonly stdout = new LineHashes(false);
  readonly stderr = new LineHashes(true);

  constructor(
    private readonly directory: string,
    private readonly rank: number,
  ) {}

  save(): void {
    const texts = STREAMS.map((name) => [
      name,
      Buffer.from(this[name].all.buffer).toString('base64'),
    ]);
    writeFileSync(this.path, `${JSON.stringify(Object.fromEntries(texts))}\n`, {
      mode: OWNER_ONLY.file,
    });
  }

  /**
   * Compares this output with the recorded run's. With `isCutShort`, either run may have been ended
   * at any line.
   */
  compare(isCutShort: boolean): Difference[] {
    if (!existsSync(this.path)) return [];
    const [isDamaged, saved] = outcomeOf(() => {
      const texts = JSON.parse(readFileSync(this.path, 'utf8'));
      return STREAMS.map(
        (name) => new Uint32Array(new Uint8Array(Buffer.from(texts[name], 'base64')).buffer),
      );
    });
    if (isDamaged)
      return [
        {
          text: `${this.path} is damaged, so the output of rank ${this.rank} was not checked`,
          isAddition: false,
        },
      ];
    return STREAMS.flatMap((name, index) => {
      const [recorded, live] = [(saved as Uint32Array[])[index], this[name].all];
      const kept = live.reduce((count, hash) => count + Number(hash === recorded[count]), 0);
      const firstOther = live.findIndex((hash, line) => hash !== recorded[line]);
      if (firstOther < 0 && (isCutShort || live.length === recorded.length)) return [];
      if (isCutShort && firstOther >= recorded.length) return [];
      const isAddition = kept === recorded.length;
      const text = isAddition
        ? `rank ${this.rank} printed all that it did in the recorded run, and ${counted(live.length - kept, 'line')} more, to ${name}`
        : `the ${name} of rank ${this.rank} differs from the recorded run's, from its line ${kept + 1}`;
      return { text, isAddition };
    });
  }

  private get path(): string {
    return join(this.directory, `output-${this.rank}.json`);
  }
}

export interface Difference {
  readonly text: string;
  /** Whether lines have only been added. */
  readonly isAddition: boolean;
}
