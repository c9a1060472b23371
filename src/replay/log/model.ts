// Predicts the next symbol of a log from the last two, so that a run of correct predictions is
// stored as a count. The writer and the reader share it. Any change here is a new format.

const SLOTS = 128;
/** The number of contexts. A context is the pair of slots of the last two symbols. */
export const CONTEXTS = SLOTS * SLOTS;

export const Token = {
  /** Or'ed with a type: the symbol has a gap. */
  HasGap: 0x20,
  /** Or'ed with a count of symbols that are as expected, or with 0 if the count follows. */
  Run: 0x40,
  /** Or'ed with a slot: the symbol is the one that it holds. */
  Slot: 0x80,
} as const;

export class Model {
  /** Recent symbols, by slot: the head, which is the type plus 32 times the gap, and the value. */
  readonly symbols = new Float64Array(2 * SLOTS).fill(-1);
  /**
   * The predicted slot: the one that followed the current context the last time that it occurred.
   */
  expected = 0;
  private readonly followers = new Uint8Array(CONTEXTS);
  private context = 0;

  slotOf(head: number, value: number): number {
    return Math.imul(Math.imul(head | 0, 0x2c1b3c6d) ^ value, 0x9e3779b1) >>> 25;
  }

  holds(slot: number, head: number, value: number): boolean {
    return this.symbols[2 * slot] === head && this.symbols[2 * slot + 1] === value;
  }

  store(slot: number, head: number, value: number): void {
    this.symbols[2 * slot] = head;
    this.symbols[2 * slot + 1] = value;
  }

  /** Moves on if this is the symbol that is expected, and tells whether it is. */
  passes(head: number, value: number): boolean {
    if (!this.holds(this.expected, head, value)) return false;
    this.moveTo(this.expected);
    return true;
  }

  saw(slot: number): void {
    this.followers[this.context] = slot;
    this.moveTo(slot);
  }

  /**
   * Returns the length of the cycle that the predictions repeat. Call it after CONTEXTS correct
   * predictions, when the model is within that cycle.
   */
  lap(): number {
    const start = this.context;
    for (let steps = 1; ; steps++) {
      this.moveTo(this.expected);
      if (this.context === start) return steps;
    }
  }

  moveTo(slot: number): void {
    this.context = (this.context * SLOTS + slot) & (CONTEXTS - 1);
    this.expected = this.followers[this.context];
  }
}
