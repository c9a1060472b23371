// A rank's own part of a window that a remote rank is a member of. A replay does not run the remote
// rank, so the recording keeps the changes to the part's contents.

const BLOCK_BYTES = 256;
const SPAN_BYTES = 64 * BLOCK_BYTES;

export type Changes = readonly (readonly [offset: number, bytes: Uint8Array])[];

export class WindowShadow {
  /** The contents of the part, as far as they have been recorded. */
  private known: Buffer | undefined = undefined;

  constructor(private readonly part: Uint8Array) {}

  differs(start = 0, length = this.part.length): boolean {
    const end = Math.min(start + length, this.part.length);
    this.known ??= Buffer.alloc(this.part.length);
    return start < end && this.known.compare(this.part, start, end, start, end) !== 0;
  }

  takeChanges(): Changes {
    const { part } = this;
    const runs: [start: number, end: number][] = [];
    for (let at = 0; at < part.length; at += BLOCK_BYTES) {
      if (at % SPAN_BYTES === 0 && !this.differs(at, SPAN_BYTES)) at += SPAN_BYTES - BLOCK_BYTES;
      else if (!this.differs(at, BLOCK_BYTES)) continue;
      else if (runs.at(-1)?.[1] === at) runs.at(-1)![1] += BLOCK_BYTES;
      else runs.push([at, at + BLOCK_BYTES]);
    }
    return runs.map(([start, end]) => {
      const bytes = part.slice(start, end);
      this.known!.set(bytes, start);
      return [start, bytes];
    });
  }

  apply(changes: Changes): void {
    for (const [offset, bytes] of changes) this.part.set(bytes, offset);
  }
}
