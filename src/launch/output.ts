import type { Readable, Writable } from 'node:stream';

const NEWLINE = 10;
const RETURN = 13;
const UNBLOCKING = ['drain', 'close', 'error'];
// A prompt or a progress bar has no newline to wait for.
const SHOW_PARTIAL_AFTER_MS = 50;
// A write of this size may arrive in pieces, depending on how the rank is scheduled, so the rest of
// it is awaited for longer.
const [SPLIT_WRITE_BYTES, SHOW_SPLIT_AFTER_MS] = [2048, 1000];
// Beyond this a line is taken for binary data, which must not pile up here.
const MAX_LINE = 64 << 20;

/** Merges the same stream of every rank, in whole lines. */
export class Merger {
  /** The source whose line is only partly written. */
  private open: OutputSource | undefined;
  private readonly paused = new Set<Readable>();

  /**
   * With `eager`, a line that stays unfinished is shown, and is broken off if another rank writes.
   * A progress bar is always shown.
   */
  constructor(
    private readonly target: Writable,
    readonly eager: boolean,
  ) {}

  write(source: OutputSource, bytes: Buffer): void {
    const { target } = this;
    if (bytes.length === 0 || !target.writable) return;
    if (this.open !== source) this.endLine();
    const text =
      source.prefix.length > 0 ? prefixed(bytes, source.prefix, this.open !== source) : bytes;
    this.open = bytes.at(-1) === NEWLINE ? undefined : source;
    if (target.write(text) || !source.mayPause) return;
    if (this.paused.size === 0) for (const event of UNBLOCKING) target.on(event, this.resume);
    this.paused.add(source.stream.pause());
  }

  isOpen(source: OutputSource): boolean {
    return this.open === source;
  }

  endLine(): void {
    if (this.open && this.target.writable) this.target.write('\n');
    this.open = undefined;
  }

  private readonly resume = (): void => {
    for (const event of UNBLOCKING) this.target.off(event, this.resume);
    for (const stream of this.paused) stream.resume();
    this.paused.clear();
  };
}

function prefixed(bytes: Buffer, prefix: Buffer, startsLine: boolean): Buffer {
  const pieces: Buffer[] = [];
  for (let start = 0; start < bytes.length; startsLine = true) {
    const end = bytes.indexOf(NEWLINE, start) + 1 || bytes.length;
    const line = bytes.subarray(start, end);
    if (startsLine) pieces.push(prefix);
    pieces.push(line.includes(RETURN) ? prefixedAfterReturns(line, prefix) : line);
    start = end;
  }
  return Buffer.concat(pieces);
}

/**
 * Repeats the prefix after each carriage return, since a progress bar overwrites its line and the
 * prefix with it.
 */
function prefixedAfterReturns(line: Buffer, prefix: Buffer): Buffer {
  return Buffer.from(line.toString('latin1').replaceAll(/\r(?=[^\r\n])/g, `\r${prefix}`), 'latin1');
}

/** One stream of one rank. */
export class OutputSource {
  mayPause = true;
  /** Called with all the bytes that are passed on. */
  onBytes: ((bytes: Buffer) => void) | undefined = undefined;
  /** What followed the marker, if that has come. */
  private diverted: Buffer[] | undefined;
  private partial: Buffer[] = [];
  private partialBytes = 0;
  /** The bytes read since a chunk last ended in a newline, or a partial line was shown. */
  private burstBytes = 0;
  private timer: NodeJS.Timeout | undefined;

  /** Whatever follows `marker`, which ends in a newline, is kept back for `divertedText`. */
  constructor(
    readonly stream: Readable,
    private readonly merger: Merger,
    readonly prefix: Buffer,
    private readonly marker?: string,
  ) {
    stream.on('data', (chunk: Buffer) => this.take(chunk));
  }

  get divertedText(): string | undefined {
    return this.diverted && Buffer.concat(this.diverted).toString();
  }

  /**
   * Turns off backpressure. Call it when the rank has ended, so that what is left is no more than a
   * pipe holds.
   */
  stopPausing(): void {
    this.mayPause = false;
    this.stream.resume();
  }

  close(): void {
    this.flush();
    this.stream.destroy();
  }

  private take(chunk: Buffer): void {
    if (this.diverted) return void this.diverted.push(chunk);
    const whole = chunk.lastIndexOf(NEWLINE) + 1;
    if (whole > 0) {
      this.partial.push(chunk.subarray(0, whole));
      this.flush();
    }
    this.burstBytes = whole === chunk.length ? 0 : this.burstBytes + chunk.length;
    if (whole === chunk.length) return;
    (this.diverted ?? this.partial).push(chunk.subarray(whole));
    this.partialBytes += chunk.length - whole;
    if (this.partialBytes > MAX_LINE) this.flush();
    else if (this.merger.eager || this.merger.isOpen(this) || chunk.includes(RETURN, whole))
      this.showPartialLater();
  }

  private showPartialLater(): void {
    if (this.timer) return;
    const show = (): void => {
      if (this.timer !== timer) return;
      if (this.stream.isPaused()) return void timer.refresh();
      this.burstBytes = 0;
      this.flush();
    };
    const delay = this.burstBytes < SPLIT_WRITE_BYTES ? SHOW_PARTIAL_AFTER_MS : SHOW_SPLIT_AFTER_MS;
    // The immediate lets the event loop poll the stream once more, in case the launcher has been
    // busy.
    const timer = (this.timer = setTimeout(() => setImmediate(show), delay));
  }

  private flush(): void {
    const bytes = Buffer.concat(this.partial);
    const cut = this.marker === undefined ? -1 : bytes.indexOf(this.marker);
    clearTimeout(this.timer);
    this.timer = undefined;
    this.partial = [];
    this.partialBytes = 0;
    if (cut >= 0) this.diverted = [bytes.subarray(cut + this.marker!.length)];
    const shown = cut >= 0 ? bytes.subarray(0, cut) : bytes;
    this.onBytes?.(shown);
    this.merger.write(this, shown);
  }
}
