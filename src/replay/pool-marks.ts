// What the threads of a rank that is recorded or replayed tell each other through memory.
import { MAX_THREADS } from '../base/limits.js';
import { Order, ORDER_BYTES } from '../engine/order.js';

const State = { Free: 0, InEvent: 1, Doomed: 2 } as const;
const SPENT_COUNT = 0;

export class PoolMarks {
  /** Orders the lines that the threads write. */
  readonly output: Order;
  /**
   * The number of threads whose logs are spent, and then two words for each thread: its State, and
   * whether its log is spent.
   */
  private readonly words: Int32Array;

  constructor(readonly memory = new SharedArrayBuffer(ORDER_BYTES + 8 * (MAX_THREADS + 1))) {
    this.output = new Order(memory, 0);
    this.words = new Int32Array(memory, ORDER_BYTES);
  }

  /** How many threads of a replay have done all that their logs hold. */
  get spent(): number {
    return Atomics.load(this.words, SPENT_COUNT);
  }

  /** Clears the words of a thread number, for a new thread that takes it. */
  reset(thread: number): void {
    this.words.fill(0, 2 * thread, 2 * thread + 2);
  }

  markSpent(thread: number): void {
    Atomics.store(this.words, 2 * thread + 1, 1);
    Atomics.add(this.words, SPENT_COUNT, 1);
  }

  isSpent(thread: number): boolean {
    return Atomics.load(this.words, 2 * thread + 1) === 1;
  }

  /**
   * Begins an event, so that the thread is not killed between logging it and performing it. A
   * thread that is about to be killed blocks here.
   */
  enter(thread: number): void {
    const { words } = this;
    while (Atomics.compareExchange(words, 2 * thread, State.Free, State.InEvent) === State.Doomed)
      Atomics.wait(words, 2 * thread, State.Doomed);
  }

  leave(thread: number): void {
    Atomics.compareExchange(this.words, 2 * thread, State.InEvent, State.Free);
  }

  /** Returns whether the thread may be killed now. If so, it begins no further event. */
  doom(thread: number): boolean {
    return (
      Atomics.compareExchange(this.words, 2 * thread, State.Free, State.Doomed) !== State.InEvent
    );
  }
}
