import { closeSync, openSync } from 'node:fs';
import { addon } from '../../engine/addon.js';
import {
  createLog,
  MAX_BLOCK_BYTES,
  ONE_OF_RUN,
  packCommit,
  sealLog,
  Tail,
  TAIL_BYTES,
  TAIL_HEADER,
  tailOf,
  unwritable,
  writeBlock,
} from './files.js';
import { Model, Token } from './model.js';
import { Sym } from './symbols.js';

// Enough room for a run token and a symbol, each with its largest numbers.
const MAX_TOKEN_BYTES = 32;

export class LogWriter {
  /** The fields of the tail. */
  fields: Float64Array;
  private bytes: Uint8Array;
  private file: number | undefined;
  private readonly model = new Model();
  private used = TAIL_HEADER;
  private gap = 0;
  private side = 0;

  constructor(private readonly path: string) {
    createLog(path);
    const tail = openSync(tailOf(path), 'r+');
    const page = addon().mapFile(tail, TAIL_BYTES);
    closeSync(tail);
    this.file = openSync(path, 'r+');
    this.fields = new Float64Array(page);
    this.bytes = new Uint8Array(page);
    this.commit(0);
  }

  /** Logs an event that has no symbol. It counts in the gap of the next symbol. */
  skip(time: number): void {
    const { fields } = this;
    fields[Tail.Gap] = ++this.gap;
    fields[Tail.Time] = time;
  }

  /** Logs a symbol. `time` is the thread's logical time after the event. */
  put(type: number, value: number, time: number): void {
    const { fields, model } = this;
    if (this.gap !== 0 || !model.passes(type, value)) this.putSlowly(type, value);
    else fields[Tail.Commit] += ONE_OF_RUN;
    fields[Tail.Time] = time;
  }

  /**
   * Logs a symbol only if it is the predicted one, which can be undone. If it returns true,
   * `confirm` or `takeBack` must follow.
   */
  tryPut(type: number, value: number): boolean {
    const { model } = this;
    if (this.gap !== 0 || !model.holds(model.expected, type, value)) return false;
    this.fields[Tail.Commit] += ONE_OF_RUN;
    return true;
  }

  confirm(time: number): void {
    this.model.moveTo(this.model.expected);
    this.fields[Tail.Time] = time;
  }

  takeBack(): void {
    this.fields[Tail.Commit] -= ONE_OF_RUN;
  }

  /** Logs bytes that belong to the symbol just written. */
  blob(bytes: Uint8Array): void {
    this.endRun();
    this.bytes[this.used++] = Sym.Blob;
    this.count(bytes.length);
    if (bytes.length > TAIL_BYTES - this.used) return this.flush(0, bytes);
    this.bytes.set(bytes, this.used);
    this.used += bytes.length;
    this.commit(0);
  }

  /** Seals the log. Later writes are discarded. */
  close(): void {
    if (this.file === undefined) return;
    this.abandon();
    try {
      sealLog(this.path);
    } catch {
      // With its tail the log is whole as it is. A launcher tries again, and reports a full disk.
    }
  }

  private abandon(): void {
    closeSync(this.file!);
    this.file = undefined;
    this.bytes = new Uint8Array(TAIL_BYTES);
    this.fields = new Float64Array(this.bytes.buffer);
  }

  private putSlowly(type: number, value: number): void {
    const { model } = this;
    const head = type + 32 * this.gap;
    const isExpected = model.passes(head, value);
    if (!isExpected) model.saw(this.writeSymbol(head, value));
    this.fields[Tail.Gap] = this.gap = 0;
    if (isExpected) this.fields[Tail.Commit] += ONE_OF_RUN;
    else this.commit(0);
  }

  private commit(run: number): void {
    this.fields[Tail.Commit] = packCommit(this.side, this.used, run);
  }

  private writeSymbol(head: number, value: number): number {
    const { model } = this;
    const slot = model.slotOf(head, value);
    this.endRun();
    if (model.holds(slot, head, value)) {
      this.bytes[this.used++] = Token.Slot | slot;
      return slot;
    }
    const gap = Math.floor(head / 32);
    this.bytes[this.used++] = (head % 32) | (gap > 0 ? Token.HasGap : 0);
    if (gap > 0) this.count(gap);
    this.count(value);
    model.store(slot, head, value);
    return slot;
  }

  /** Writes out the pending run of predicted symbols, and makes room for one more symbol. */
  private endRun(): void {
    const run = Math.floor(this.fields[Tail.Commit] / ONE_OF_RUN);
    if (this.used > TAIL_BYTES - MAX_TOKEN_BYTES) this.flush(run);
    if (run === 0) return;
    this.bytes[this.used++] = Token.Run | (run < Token.Run ? run : 0);
    if (run >= Token.Run) this.count(run);
  }

  private count(value: number): void {
    for (; value >= 128; value = Math.floor(value / 128)) this.bytes[this.used++] = value | 128;
    this.bytes[this.used++] = value;
  }

  /** Writes out the tail's bytes, and then `more`. */
  private flush(run: number, more?: Uint8Array): void {
    const { fields, file, side } = this;
    try {
      if (file !== undefined) {
        let end = writeBlock(
          file,
          fields[Tail.Start + side],
          this.bytes.subarray(TAIL_HEADER, this.used),
        );
        for (let done = 0; more && done < more.length; done += MAX_BLOCK_BYTES)
          end = writeBlock(file, end, more.subarray(done, done + MAX_BLOCK_BYTES));
        fields[Tail.Start + 1 - side] = end;
      }
    } catch (error) {
      this.abandon();
      // The error is thrown outside the program's call, which might catch it and go on unrecorded.
      process.nextTick(() => {
        throw unwritable(this.path, error);
      });
    }
    this.side = 1 - side;
    this.used = TAIL_HEADER;
    this.commit(run);
  }
}
