/** A queue in a ring that doubles when full and shrinks when empty. */
export class Fifo<T> {
  size = 0;
  private slots: (T | undefined)[] = [undefined, undefined];
  private head = 0;

  push(item: T): void {
    if (this.size === this.slots.length) this.grow();
    this.slots[(this.head + this.size++) & (this.slots.length - 1)] = item;
  }

  peek(): T | undefined {
    return this.slots[this.head];
  }

  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const item = this.slots[this.head];
    this.slots[this.head] = undefined;
    this.head = (this.head + 1) & (this.slots.length - 1);
    if (--this.size === 0 && this.slots.length > 1024) {
      this.slots = [undefined, undefined];
      this.head = 0;
    }
    return item;
  }

  /** Removes the items for which `isWanted` is false. */
  retain(isWanted: (item: T) => boolean): void {
    const kept = this.toArray().filter(isWanted);
    this.slots = [undefined, undefined];
    this.head = this.size = 0;
    for (const item of kept) this.push(item);
  }

  toArray(): T[] {
    const items: T[] = [];
    const mask = this.slots.length - 1;
    for (let i = 0; i < this.size; i++) items.push(this.slots[(this.head + i) & mask]!);
    return items;
  }

  private grow(): void {
    const slots: (T | undefined)[] = this.toArray();
    for (let i = 0; i < this.size; i++) slots.push(undefined);
    this.slots = slots;
    this.head = 0;
  }
}
