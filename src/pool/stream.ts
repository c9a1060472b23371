// The results of a `mapStream`, between the threads that make them and the loop that takes them.
import { Fifo } from '../base/fifo.js';
import type { Progress } from './progress.js';
import type { Sink } from './scheduler.js';
import { weigh } from './weigh.js';

const MAX_BATCH = 1024;
/**
 * Limits on the results that are buffered, while the next one in order is late or the program reads
 * slowly.
 */
const MAX_HELD_RESULTS = 16_384;
const MAX_HELD_BYTES = 64 << 20;

/** What a stream needs of the map that feeds it. */
export interface Feed {
  readonly progress: Progress | undefined;
  advance(): void;
  stop(): void;
}

interface Reader<R> {
  resolve(result: IteratorResult<R>): void;
  reject(error: unknown): void;
}

const DONE = { done: true, value: undefined } as const;

export class ResultStream<R> implements Sink, AsyncIterableIterator<R> {
  readonly isEager = true;
  readonly maxBatch = MAX_BATCH;
  private feed: Feed | undefined = undefined;
  private ready = new Fifo<R>();
  /** Results that have come before an earlier one. */
  private readonly early = new Map<number, R>();
  private nextIndex = 0;
  private heldBytes = 0;
  private readonly readers = new Fifo<Reader<R>>();
  private hasEnded = false;
  private isPaused = false;
  private failure: { error: unknown } | undefined = undefined;

  /** `start` is called when the first result is asked for. */
  constructor(
    readonly isSequential: boolean,
    private readonly start: (sink: ResultStream<R>) => Feed,
  ) {}

  get hasBegun(): boolean {
    return this.feed !== undefined || this.hasEnded;
  }

  get isBehind(): boolean {
    return this.ready.size > 0 && this.readers.size === 0;
  }

  hasRoom(batchSize: number): boolean {
    const { ready, early } = this;
    this.isPaused =
      ready.size > batchSize ||
      ready.size + early.size >= MAX_HELD_RESULTS ||
      this.heldBytes >= MAX_HELD_BYTES;
    return !this.isPaused;
  }

  put(start: number, results: readonly unknown[], skip: number): void {
    this.feed!.progress?.add(results.length - skip);
    for (let offset = skip; offset < results.length && !this.hasEnded; offset++) {
      const result = results[offset] as R;
      this.heldBytes += weigh(result);
      if (this.isSequential && start + offset !== this.nextIndex)
        this.early.set(start + offset, result);
      else this.makeReady(result);
    }
    while (this.readers.size > 0 && this.ready.size > 0) this.readers.shift()!.resolve(this.take());
  }

  end(): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.early.clear();
    this.feed?.stop();
    for (let reader; (reader = this.readers.shift());)
      this.last().then(reader.resolve, reader.reject);
  }

  /** Ends the stream. The reader gets the results that are ready, and then the error. */
  fail(error: unknown): void {
    if (!this.hasEnded) this.failure = { error };
    this.end();
  }

  /**
   * Ends the stream and drops the results that are ready, so that the reader gets the error next.
   */
  abort(error: unknown): void {
    if (!this.hasEnded) this.ready = new Fifo();
    this.fail(error);
  }

  next(): Promise<IteratorResult<R>> {
    if (this.ready.size > 0) return Promise.resolve(this.take());
    if (this.hasEnded) return this.last();
    return new Promise((resolve, reject) => {
      this.readers.push({ resolve, reject });
      if (!this.feed) this.begin();
    });
  }

  async return(): Promise<IteratorResult<R>> {
    this.ready = new Fifo();
    this.failure = undefined;
    this.end();
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  private begin(): void {
    try {
      this.feed = this.start(this);
      if (this.hasEnded) this.feed.stop();
      else this.feed.advance();
    } catch (error) {
      this.fail(error);
    }
  }

  private makeReady(result: R): void {
    const { early, ready } = this;
    ready.push(result);
    while (early.has(++this.nextIndex)) {
      ready.push(early.get(this.nextIndex)!);
      early.delete(this.nextIndex);
    }
  }

  private take(): IteratorResult<R> {
    const value = this.ready.shift()!;
    this.heldBytes -= weigh(value);
    if (this.isPaused && !this.hasEnded) this.feed!.advance();
    return { done: false, value };
  }

  private last(): Promise<IteratorResult<R>> {
    const { failure } = this;
    this.failure = undefined;
    return failure ? Promise.reject(failure.error) : Promise.resolve(DONE);
  }
}
