export interface Timer {
  deadline: number;
  readonly action: () => void;
  /** The timer's place in the heap, or -1. */
  index: number;
}

/** The progress engine's own timers, in a binary heap. Node's do not fire while a thread is in `wait()`. */
export class Timers {
  private readonly heap: Timer[] = [];

  get size(): number {
    return this.heap.length;
  }

  get nextDeadline(): number {
    return this.heap.length > 0 ? this.heap[0].deadline : Infinity;
  }

  add(deadline: number, action: () => void): Timer {
    const timer = { deadline, action, index: -1 };
    this.settle(timer, this.heap.push(timer) - 1);
    return timer;
  }

  remove(timer: Timer): void {
    const { index } = timer;
    if (index < 0) return;
    const last = this.heap.pop()!;
    if (last !== timer) this.settle(last, index);
    timer.index = -1;
  }

  /** Brings every deadline nearer. */
  advance(milliseconds: number): void {
    for (const timer of this.heap) timer.deadline -= milliseconds;
  }

  /** Runs the timers that are due. Returns whether there were any. */
  fire(now: number): boolean {
    const any = this.nextDeadline <= now;
    while (this.nextDeadline <= now) {
      const timer = this.heap[0];
      this.remove(timer);
      timer.action();
    }
    return any;
  }

  /** Puts `timer` in the hole at `index`, and moves it up or down to where it belongs. */
  private settle(timer: Timer, index: number): void {
    const { heap } = this;
    for (;;) {
      let other = (index - 1) >> 1;
      if (index === 0 || heap[other].deadline <= timer.deadline) {
        other = 2 * index + 1;
        if (other + 1 < heap.length && heap[other + 1].deadline < heap[other].deadline) other++;
        if (other >= heap.length || heap[other].deadline >= timer.deadline) break;
      }
      heap[index] = heap[other];
      heap[index].index = index;
      index = other;
    }
    heap[index] = timer;
    timer.index = index;
  }
}
