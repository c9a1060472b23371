// Records which thread last used a lock or a part of a window, and when, for replay. A spin lock,
// the gate, protects it. native/base/order.h has the same layout.
import { addon } from './addon.js';

export const ORDER_BYTES = 32;
const Word = { Gate: 0, Uses: 1, Sleepers: 2, Retired: 3 } as const;
const SPINS = 300;
// Waiters poll, and `open` wakes nobody, since the gate is shut for only one operation on memory.
const GATE_NAP_MICROSECONDS = 20;

export interface Use {
  /** The last user's `Journal.identity`, or 0 if there has been none. */
  readonly thread: number;
  readonly time: number;
}

export class Order implements Use {
  private readonly words: Int32Array;
  private readonly last: Float64Array;

  constructor(memory: ArrayBufferLike, offset: number) {
    this.words = new Int32Array(memory, offset, 4);
    this.last = new Float64Array(memory, offset + 16, 2);
  }

  // Use `thread`, `time` and `stamp` only while this thread has the gate shut.

  get thread(): number {
    return this.last[0];
  }

  get time(): number {
    return this.last[1];
  }

  stamp(thread: number, time: number): void {
    this.last[0] = thread;
    this.last[1] = time;
  }

  /**
   * Marks a part as freed. A hub needs this, since shared memory cannot be detached from its
   * threads.
   */
  retire(): void {
    Atomics.store(this.words, Word.Retired, 1);
  }

  get isRetired(): boolean {
    return Atomics.load(this.words, Word.Retired) === 1;
  }

  shut(): void {
    const { words } = this;
    for (let spins = 0; Atomics.exchange(words, Word.Gate, 1) !== 0; spins++) {
      if (spins > SPINS) addon().waitOnWord(words, Word.Gate, 1, GATE_NAP_MICROSECONDS);
    }
  }

  open(): void {
    Atomics.store(this.words, Word.Gate, 0);
  }

  /** Opens the gate after a use that the threads of a replay may be waiting for. */
  openAndWake(): void {
    const { words } = this;
    Atomics.store(words, Word.Uses, (words[Word.Uses] + 1) & 0x3fffffff);
    this.open();
    if (Atomics.exchange(words, Word.Sleepers, 0) !== 0) addon().wakeWord(words, Word.Uses);
  }

  /** Opens the gate, waits for the next use or for a while, and tells whether one came. */
  openAndWait(microseconds: number): boolean {
    const { words } = this;
    const uses = words[Word.Uses];
    this.open();
    for (let spins = 0; spins < SPINS; spins++)
      if (Atomics.load(words, Word.Uses) !== uses) return true;
    Atomics.store(words, Word.Sleepers, 1);
    addon().waitOnWord(words, Word.Uses, uses, microseconds);
    return Atomics.load(words, Word.Uses) !== uses;
  }
}
