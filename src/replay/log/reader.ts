import { closeSync, openSync } from 'node:fs';
import { damaged, type Extent, extentOf, readBlock } from './files.js';
import { CONTEXTS, Model, Token } from './model.js';
import { Sym } from './symbols.js';

const NO_BYTE = -1;

/** A cursor over the symbols of a log. It holds one block in memory at a time. */
export class LogReader {
  type: number = Sym.End;
  value = 0;
  /** How many events without a symbol come before this one. The caller counts it down. */
  gap = 0;
  /** The bytes of the last Blob symbol. */
  blob: Uint8Array = new Uint8Array(0);
  readonly extent: Extent;
  private readonly model = new Model();
  private file: number | undefined;
  private position = 0;
  private bytes: Uint8Array = new Uint8Array(0);
  private at = 0;
  private run = 0;
  private stage: 'blocks' | 'rest' | 'over' = 'blocks';

  constructor(private readonly path: string) {
    this.extent = extentOf(path);
    this.file = this.extent.end > 0 ? openSync(path, 'r') : undefined;
    this.next();
  }

  next(): void {
    if (this.run === 0) return this.readToken();
    this.run--;
    this.loadSlot(this.model.expected);
  }

  /**
   * Iterates to the end of the log. At each stop, yields how many of the log's symbols the current
   * one stands for.
   */
  *counts(): Generator<number> {
    for (; this.type !== Sym.End; this.next()) {
      // The predictions of a long run soon form a cycle, so one lap is visited and weighted by the
      // number of laps.
      if (this.run > 2 * CONTEXTS) {
        yield* this.steps(CONTEXTS, 1);
        const lap = this.model.lap();
        const laps = Math.floor(this.run / lap);
        this.run -= (laps - 1) * lap;
        yield* this.steps(lap, laps);
      }
      yield 1;
    }
  }

  /** Closes the file, and returns the error for a log whose contents are invalid. */
  corruptionError(): Error {
    this.close();
    return damaged(this.path, 'makes no sense');
  }

  close(): void {
    if (this.file !== undefined) closeSync(this.file);
    this.file = undefined;
  }

  private *steps(count: number, worth: number): Generator<number> {
    for (; count > 0; count--, this.next()) yield worth;
  }

  private loadSlot(slot: number): void {
    const { model } = this;
    const head = model.symbols[2 * slot];
    if (head < 0) throw this.corruptionError();
    this.type = head & 31;
    this.gap = Math.floor(head / 32);
    this.value = model.symbols[2 * slot + 1];
    model.saw(slot);
  }

  private readToken(): void {
    const token = this.byte();
    if (token === NO_BYTE) return this.finish();
    if (token >= Token.Slot) return this.loadSlot(token - Token.Slot);
    if (token >= Token.Run) {
      this.run = token - Token.Run || this.count();
      if (this.run === 0) throw this.corruptionError();
      return this.next();
    }
    if (token === Sym.Blob) return this.readBlob();
    const head = (token % 32) + (token >= Token.HasGap ? 32 * this.count() : 0);
    const value = this.count();
    const slot = this.model.slotOf(head, value);
    this.model.store(slot, head, value);
    this.loadSlot(slot);
  }

  private finish(): void {
    if (this.stage !== 'over') {
      this.stage = 'over';
      this.run = this.extent.run;
      return this.next();
    }
    this.type = Sym.End;
    this.gap = this.extent.gap;
    this.value = 0;
  }

  private readBlob(): void {
    const length = this.count();
    if (length > this.extent.end + this.extent.rest.length) throw this.corruptionError();
    const blob = new Uint8Array(length);
    for (let done = 0; done < blob.length;) {
      if (this.at === this.bytes.length && !this.refill()) throw damaged(this.path, 'is cut short');
      const piece = this.bytes.subarray(this.at, this.at + blob.length - done);
      blob.set(piece, done);
      this.at += piece.length;
      done += piece.length;
    }
    this.type = Sym.Blob;
    this.gap = 0;
    this.blob = blob;
  }

  private byte(): number {
    return this.at < this.bytes.length || this.refill() ? this.bytes[this.at++] : NO_BYTE;
  }

  private count(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = Math.max(this.byte(), 0);
      value += (byte & 127) * scale;
      if (!(value <= Number.MAX_SAFE_INTEGER)) throw this.corruptionError();
      if (byte < 128) return value;
    }
  }

  private refill(): boolean {
    if (this.stage !== 'blocks') return false;
    this.at = 0;
    if (this.position < this.extent.end) {
      [this.bytes, this.position] = readBlock(this.path, this.file!, this.position);
    } else {
      this.close();
      this.stage = 'rest';
      this.bytes = this.extent.rest;
    }
    return this.bytes.length > 0;
  }
}
