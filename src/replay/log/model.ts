// What the writer and the reader of a log both expect next. Any change here is a new format.

const SLOTS = 128;
/** The pairs of slots that the last two symbols can have had. */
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
  /** The slot that came after the last two, the last time that they came. */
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

  /** After how many symbols that are as expected it is back here. Call it after CONTEXTS such. */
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
