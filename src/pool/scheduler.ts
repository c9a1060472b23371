// Schedules one map, on the thread that has called it. It gives batches to free threads, and takes
// back inputs that wait behind a long one. The calling thread runs no input itself, and needs no
// microtask unless the inputs do.
import type { Service, World } from '../job/api.js';
import { setTimer, threadOfWorld, whenFinished } from '../job/runtime.js';
import {
  type BatchHandle,
  type Failed,
  type BatchResult,
  resultListeners,
  startBatch,
} from './batch.js';
import { BatchSize } from './batch-size.js';
import { blameInput, type InputFailure } from './failures.js';
import type { Range, InputSource } from './inputs.js';
import type { Slots, SlotUser } from './slots.js';

/** Where the results go. */
export interface Sink {
  /** Whether a result must come as soon as it is known, and not with the rest of its batch. */
  readonly isEager: boolean;
  /** Whether the inputs before one that fails are still wanted. */
  readonly isSequential: boolean;
  readonly maxBatch: number;
  /** Whether results wait for the program, so that larger batches would gain nothing. */
  readonly isBehind: boolean;
  /** Whether more inputs may be read. Once that changes, the sink calls `advance`. */
  hasRoom(batchSize: number): boolean;
  /** Takes the results of the inputs from `start` on, leaving out the first `skip`. */
  put(start: number, results: readonly unknown[], skip: number): void;
  end(): void;
  fail(error: unknown): void;
}

export interface Workers {
  readonly world: World;
  readonly slots: Slots;
  /** The ranks that can take only one input at a time. */
  readonly withoutThreads: ReadonlySet<number>;
  release(rank: number): void;
}

export interface MapPlan {
  readonly name: string;
  readonly service: Service<unknown, unknown>;
  readonly source: InputSource;
  readonly kill: boolean;
}

interface RunningBatch {
  readonly rank: number;
  readonly range: Range;
  readonly handle: BatchHandle;
  readonly sentAt: number;
  /** How many of its inputs have not been taken back. */
  length: number;
  cancelTimer: (() => void) | undefined;
}

/** After this many moves a range stays in its queue, or two busy ranks could pass it on for ever. */
const MAX_MOVES = 2;
const MAX_RECALL_INTERVAL_MS = 200;

let lastNumber = 0;

export class MapScheduler implements SlotUser {
  private readonly number = ++lastNumber;
  private readonly thread: ReturnType<typeof threadOfWorld>;
  private readonly batches = new Set<RunningBatch>();
  private readonly sizes = new Map<number, BatchSize>();
  /** The inputs that have been taken back from batches, lowest index first. */
  private returned: Range[] = [];
  private batchesSent = 0;
  private resultsSeen = 0;
  private lastSize = 1;
  private failure: InputFailure | undefined = undefined;
  private wantsSlot = false;
  /** Whether the last read of the source gave nothing. The source's `onMore` clears it. */
  private isStarved = false;
  private isOver = false;

  constructor(
    private readonly workers: Workers,
    private readonly plan: MapPlan,
    private readonly sink: Sink,
  ) {
    this.thread = threadOfWorld(workers.world);
    plan.source.onMore = () => ((this.isStarved = false), this.advance());
    resultListeners.set(this.number, (index, result) => {
      this.deliver(index, [result], 0);
      if (this.batches.size === 0) this.advance();
    });
  }

  /** Ends the map if it is done, and otherwise asks for a slot if there is work for one. */
  advance(): void {
    const { source } = this.plan;
    if (this.isOver) return;
    if (this.failure) {
      const { index, error } = this.failure;
      const isEarlier = ({ range }: RunningBatch): boolean => range.start < index;
      if (this.returned.length === 0 && ![...this.batches].some(isEarlier)) return this.fail(error);
    } else if (source.isExhausted && this.resultsSeen === source.taken) {
      if (source.failure) return this.fail(source.failure.error);
      this.stop();
      return this.sink.end();
    }
    if (this.wantsSlot || !(this.returned.length > 0 || this.mayRead())) return;
    this.wantsSlot = true;
    this.workers.slots.request(this);
  }

  use(rank: number): boolean {
    this.wantsSlot = false;
    if (this.isOver) return false;
    const range = this.nextRange(rank);
    const isSent = range !== undefined && !this.isOver && this.send(rank, range);
    this.advance();
    return isSent;
  }

  fail(error: unknown): void {
    if (this.isOver) return;
    this.stop();
    this.sink.fail(error);
  }

  /** Cancels the running batches. The sink is not called again. */
  stop(): void {
    if (this.isOver) return;
    this.isOver = true;
    resultListeners.delete(this.number);
    this.plan.source.close();
    for (const batch of this.batches) this.cancel(batch);
  }

  private cancel(batch: RunningBatch): void {
    batch.cancelTimer?.();
    try {
      batch.handle.stop();
    } catch {
      // The job has ended, and the batch with it.
    }
  }

  private mayRead(): boolean {
    return !this.plan.source.isExhausted && !this.isStarved && this.sink.hasRoom(this.lastSize);
  }

  private sizeFor(rank: number): BatchSize {
    if (!this.sizes.has(rank))
      this.sizes.set(
        rank,
        new BatchSize(this.workers.withoutThreads.has(rank) ? 1 : this.sink.maxBatch),
      );
    return this.sizes.get(rank)!;
  }

  private nextRange(rank: number): Range | undefined {
    const { source } = this.plan;
    const { size } = this.sizeFor(rank);
    const first = this.returned.shift();
    if (first) {
      const { start, inputs, moves } = first;
      if (inputs.length <= size) return first;
      this.returned.unshift({ start: start + size, inputs: inputs.slice(size), moves });
      return { start, inputs: inputs.slice(0, size), moves };
    }
    if (!this.mayRead()) return undefined;
    // Batches shrink towards the end of an array, so that every thread gets a share.
    const share = Math.ceil(((source.total ?? Infinity) - source.taken) / this.workers.slots.count);
    const range = source.take((this.lastSize = Math.min(size, Math.max(share, size >> 2))));
    this.isStarved = range === undefined;
    return range;
  }

  private send(rank: number, range: Range): boolean {
    const { world } = this.workers;
    const { service, kill } = this.plan;
    const { start, inputs } = range;
    const id = `${this.thread.id}.${this.number}.${++this.batchesSent}`;
    const postTo = this.sink.isEager && this.thread.isMain ? this.number : undefined;
    const sentAt = performance.now();
    let handle: BatchHandle;
    try {
      handle = startBatch(world, rank, {
        id,
        service,
        source: world.rank,
        start,
        inputs,
        postTo,
        kill,
      });
    } catch (error) {
      this.blame(rank, range, { error, offset: 0 }, false);
      return false;
    }
    const batch = { rank, range, handle, sentAt, length: inputs.length, cancelTimer: undefined };
    this.batches.add(batch);
    this.watch(batch, this.sizeFor(rank).overdueMs);
    whenFinished(
      handle.outcome,
      (outcome) => this.ended(batch, outcome),
      (error) => this.ended(batch, { error, offset: 0 }),
    );
    return true;
  }

  /**
   * Takes back a batch's remaining inputs once it is overdue. A batch that has not begun is taken
   * back only if another rank has a free thread.
   */
  private watch(batch: RunningBatch, milliseconds: number): void {
    const { world, slots } = this.workers;
    batch.cancelTimer = setTimer(world, milliseconds, () => {
      const mayMove = batch.range.moves < MAX_MOVES && slots.hasFreeBesides(batch.rank);
      batch.handle.recall(!mayMove, (begun) => {
        if (this.isOver || !this.batches.has(batch)) return;
        if (begun === undefined)
          return this.watch(batch, Math.min(2 * milliseconds, MAX_RECALL_INTERVAL_MS));
        this.takeBack(batch, begun);
        this.advance();
      });
    });
  }

  private takeBack(batch: RunningBatch, begun: number): void {
    const { start, inputs, moves } = batch.range;
    if (begun >= batch.length) return;
    const rest = inputs.slice(begun, batch.length);
    batch.length = begun;
    if (this.failure && start > this.failure.index) return;
    this.returned.push({ start: start + begun, inputs: rest, moves: begun === 0 ? moves + 1 : 0 });
    this.returned.sort((a, b) => a.start - b.start);
  }

  private ended(batch: RunningBatch, outcome: BatchResult | Failed): void {
    const { rank, range } = batch;
    this.batches.delete(batch);
    batch.cancelTimer?.();
    if (!this.isOver && 'error' in outcome) this.blame(rank, range, outcome, true);
    else if (!this.isOver) this.accept(batch, outcome as BatchResult);
    this.workers.release(rank);
    this.advance();
  }

  private accept(batch: RunningBatch, { results, posted, milliseconds }: BatchResult): void {
    const elapsed = performance.now() - batch.sentAt;
    this.sizeFor(batch.rank).learn(results.length, milliseconds, elapsed, !this.sink.isBehind);
    this.takeBack(batch, results.length);
    this.deliver(batch.range.start, results, posted);
  }

  private deliver(start: number, results: readonly unknown[], skip: number): void {
    this.resultsSeen += results.length - skip;
    try {
      this.sink.put(start, results, skip);
    } catch (error) {
      // The program's `onProgress` has thrown.
      this.fail(error);
    }
  }

  private blame(rank: number, range: Range, { error, offset }: Failed, hasRun: boolean): void {
    const { start, inputs } = range;
    if (this.failure && this.failure.index < start) return;
    const failure = (this.failure = blameInput(error, {
      start,
      offset,
      rank,
      name: this.plan.name,
    }));
    if (!this.sink.isSequential) return this.fail(failure.error);
    this.plan.source.close();
    this.returned = this.returned.filter((each) => each.start < start);
    if (!hasRun && failure.index > start)
      this.returned.push({ start, inputs: inputs.slice(0, failure.index - start), moves: 0 });
    for (const batch of this.batches) if (batch.range.start > failure.index) this.cancel(batch);
  }
}
