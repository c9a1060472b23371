import { closeSync, openSync } from 'node:fs';
import { failure, messageOf } from '../../base/errors.js';
import { addon } from '../../kernel/addon.js';
import {
  createLog,
  MOST_BLOCK_BYTES,
  packCommit,
  sealLog,
  Tail,
  TAIL_BYTES,
  TAIL_HEADER,
  tailOf,
  writeBlock,
} from './files.js';
import { Model, Token } from './model.js';
import { Sym } from './symbols.js';

// A run and a symbol, each with its largest numbers.
const MOST_TOKEN_BYTES = 32;

export class LogWriter {
  /** The fields of the tail. */
  fields: Float64Array;
  private bytes: Uint8Array;
  private file: number | undefined;
  private readonly model = new Model();
  private used = TAIL_HEADER;
  private run = 0;
  private side = 0;

  constructor(private readonly path: string) {
    createLog(path);
    const tail = openSync(tailOf(path), 'r+');
    const page = addon().mapFile(tail, TAIL_BYTES);
    closeSync(tail);
    this.file = openSync(path, 'r+');
    this.fields = new Float64Array(page);
    this.bytes = new Uint8Array(page);
  }

  /** An event that has no symbol. It counts in the gap of the next one that has. */
  skip(): void {
    this.fields[Tail.Gap]++;
  }

  put(type: number, value: number): void {
    const { fields, model } = this;
    const head = type + 32 * fields[Tail.Gap];
    let slot = model.expected;
    if (model.holds(slot, head, value)) this.run++;
    else slot = this.spell(head, value);
    model.saw(slot);
    fields[Tail.Gap] = 0;
    this.commit();
  }

  /** Follows the symbol that it belongs to. */
  blob(bytes: Uint8Array): void {
    this.endRun();
    this.bytes[this.used++] = Sym.Blob;
    this.count(bytes.length);
    if (bytes.length > TAIL_BYTES - this.used) return this.flush(bytes);
    this.bytes.set(bytes, this.used);
    this.used += bytes.length;
    this.commit();
  }

  /** What is put from now on goes nowhere. */
  close(): void {
    if (this.file === undefined) return;
    this.abandon();
    sealLog(this.path);
  }

  private abandon(): void {
    closeSync(this.file!);
    this.file = undefined;
    this.bytes = new Uint8Array(TAIL_BYTES);
    this.fields = new Float64Array(this.bytes.buffer);
  }

  private commit(): void {
    this.fields[Tail.Commit] = packCommit(this.side, this.used, this.run);
  }

  private spell(head: number, value: number): number {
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

  /** Also makes room for a symbol. */
  private endRun(): void {
    if (this.used > TAIL_BYTES - MOST_TOKEN_BYTES) this.flush();
    const { run } = this;
    if (run === 0) return;
    this.bytes[this.used++] = Token.Run | (run < Token.Run ? run : 0);
    if (run >= Token.Run) this.count(run);
    this.run = 0;
  }

  private count(value: number): void {
    for (; value >= 128; value = Math.floor(value / 128)) this.bytes[this.used++] = value | 128;
    this.bytes[this.used++] = value;
  }

  /** Writes out the tail's bytes, and then `more`. */
  private flush(more?: Uint8Array): void {
    const { fields, file, side } = this;
    try {
      if (file !== undefined) {
        let end = writeBlock(
          file,
          fields[Tail.Start + side],
          this.bytes.subarray(TAIL_HEADER, this.used),
        );
        for (let done = 0; more && done < more.length; done += MOST_BLOCK_BYTES)
          end = writeBlock(file, end, more.subarray(done, done + MOST_BLOCK_BYTES));
        fields[Tail.Start + 1 - side] = end;
      }
    } catch (error) {
      this.abandon();
      // Not into the program, which might catch it and go on unrecorded.
      process.nextTick(() => {
        throw failure('ERR_RECORDING', `could not write ${this.path}: ${messageOf(error)}.`);
      });
    }
    this.side = 1 - side;
    this.used = TAIL_HEADER;
    this.commit();
  }
}
