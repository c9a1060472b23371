// The inputs of a map, read from an array, an iterator or an async iterator as they are needed.
import { invalid } from '../base/errors.js';
import { weigh } from './weigh.js';

/** A run of consecutive inputs. */
export interface Range {
  readonly start: number;
  readonly inputs: unknown[];
  /** How often it has been taken back from a thread that had not begun it. */
  readonly moves: number;
}

// Copying this much takes about a millisecond, beside which a batch's own cost is small.
const MAX_BATCH_BYTES = 2 << 20;
// A slow generator must not keep the caller from its other work for much longer.
const MAX_READ_MS = 5;

export abstract class InputSource {
  /** How many inputs have been handed out. */
  taken = 0;
  /** Whether the source will give no more inputs. */
  isExhausted = false;
  /** What the program's iterator threw, which has ended the inputs. */
  failure: { error: unknown } | undefined = undefined;
  readonly total: number | undefined = undefined;
  /** Called when an async source has more inputs, after `take` may have found it empty. */
  onMore: (() => void) | undefined = undefined;

  take(maxCount: number): Range | undefined {
    const start = this.taken;
    const inputs = this.isExhausted ? [] : this.read(maxCount);
    this.taken += inputs.length;
    return inputs.length > 0 ? { start, inputs, moves: 0 } : undefined;
  }

  /** Lets a generator run its `finally`, and destroys a stream. */
  close(): void {
    this.isExhausted = true;
  }

  protected abstract read(maxCount: number): unknown[];
}

/** How many of the inputs from `start` make a batch. */
function batchLength(inputs: readonly unknown[], start: number, maxCount: number): number {
  const end = Math.min(start + maxCount, inputs.length);
  let next = start;
  for (let bytes = 0; next < end && bytes < MAX_BATCH_BYTES;) {
    // The further into a batch, the more inputs one sample stands for.
    const stride = 1 + ((next - start) >> 5);
    bytes += stride * weigh(inputs[next]);
    next += stride;
  }
  return Math.min(next, end) - start;
}

class ArraySource extends InputSource {
  override readonly total: number;

  constructor(private readonly inputs: unknown[]) {
    super();
    this.total = inputs.length;
    this.isExhausted = inputs.length === 0;
  }

  protected read(maxCount: number): unknown[] {
    const end = this.taken + batchLength(this.inputs, this.taken, maxCount);
    this.isExhausted = end === this.total;
    return this.inputs.slice(this.taken, end);
  }
}

class IteratorSource extends InputSource {
  constructor(private readonly iterator: Iterator<unknown>) {
    super();
  }

  override close(): void {
    if (this.isExhausted) return;
    super.close();
    try {
      this.iterator.return?.();
    } catch {
      // An error from `return` is ignored, as it is when a throw leaves a for-of loop.
    }
  }

  protected read(maxCount: number): unknown[] {
    const inputs: unknown[] = [];
    const deadline = maxCount > 1 ? performance.now() + MAX_READ_MS : Infinity;
    try {
      for (
        let bytes = 0, nextClockCheck = 2;
        inputs.length < maxCount && bytes < MAX_BATCH_BYTES;
      ) {
        const { done, value } = this.iterator.next();
        if (done) this.isExhausted = true;
        if (this.isExhausted) break;
        bytes += weigh(value);
        if (inputs.push(value) < nextClockCheck) continue;
        if (performance.now() > deadline) break;
        nextClockCheck += Math.min(nextClockCheck, 64);
      }
    } catch (error) {
      this.isExhausted = true;
      this.failure = { error };
    }
    return inputs;
  }
}

/** A source of inputs that reads one batch ahead. */
class AsyncSource extends InputSource {
  private readonly buffer: unknown[] = [];
  private wanted = 1;
  private isReading = false;
  private hasEnded = false;
  private isNotifyScheduled = false;

  /**
   * `later` runs its argument after the pending microtasks, so that inputs that arrive together
   * make one batch.
   */
  constructor(
    private readonly iterator: AsyncIterator<unknown>,
    private readonly later: (action: () => void) => void,
  ) {
    super();
  }

  override close(): void {
    super.close();
    this.buffer.length = 0;
    if (this.hasEnded) return;
    this.hasEnded = true;
    (async () => this.iterator.return?.())().catch(() => {});
  }

  protected read(maxCount: number): unknown[] {
    const inputs = this.buffer.splice(0, batchLength(this.buffer, 0, maxCount));
    this.wanted = maxCount;
    if (this.hasEnded) this.isExhausted = this.buffer.length === 0;
    else if (!this.isReading) void this.fill();
    return inputs;
  }

  private async fill(): Promise<void> {
    this.isReading = true;
    try {
      for (let bytes = 0; this.buffer.length < this.wanted && !this.hasEnded;) {
        if (this.buffer.length === 0) bytes = 0;
        if (bytes >= MAX_BATCH_BYTES) break;
        const { done, value } = await this.iterator.next();
        if (done) this.hasEnded = true;
        if (!this.hasEnded) this.buffer.push(value);
        bytes += weigh(value);
        this.notify();
      }
    } catch (error) {
      this.hasEnded = true;
      this.failure = { error };
      // An iterator may throw synchronously, within `take`. The await moves the notification out of
      // that call.
      await undefined;
      this.notify();
    }
    this.isReading = false;
  }

  private notify(): void {
    if (this.hasEnded && this.buffer.length === 0) this.isExhausted = true;
    if (this.isNotifyScheduled) return;
    this.isNotifyScheduled = true;
    this.later(() => ((this.isNotifyScheduled = false), this.onMore?.()));
  }
}

export function isAsync(inputs: unknown): inputs is AsyncIterable<unknown> {
  return !(Symbol.iterator in Object(inputs)) && Symbol.asyncIterator in Object(inputs);
}

export function checkInputs(inputs: unknown): void {
  if (Symbol.iterator in Object(inputs) || isAsync(inputs)) return;
  throw invalid('the inputs', 'an array, an iterable or an async iterable', inputs);
}

export function sourceOf(inputs: unknown, later: (action: () => void) => void): InputSource {
  if (isAsync(inputs)) return new AsyncSource(inputs[Symbol.asyncIterator](), later);
  // A copy of the list, so that the caller may go on to change its own.
  if (Array.isArray(inputs) || ArrayBuffer.isView(inputs))
    return new ArraySource([...(inputs as unknown[])]);
  return new IteratorSource((inputs as Iterable<unknown>)[Symbol.iterator]());
}
