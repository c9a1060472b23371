// Hands out the free threads (slots) of a job's ranks, first come, first served.
import { Fifo } from '../base/fifo.js';

export interface SlotUser {
  /**
   * Offers the user a slot on that rank. Returns whether it took the slot, which it must later
   * `release`.
   */
  use(rank: number): boolean;
  /** Tells the user that no slot will come. */
  fail(error: unknown): void;
}

export class Slots {
  /** How many slots there are, free or not. */
  count = 0;
  /** The rank of each free slot. */
  private free = new Fifo<number>();
  private readonly users = new Fifo<SlotUser>();
  private isServing = false;

  get hasUsers(): boolean {
    return this.users.size > 0;
  }

  hasFreeBesides(rank: number): boolean {
    return this.free.toArray().some((each) => each !== rank);
  }

  add(rank: number, count: number): void {
    this.count += count;
    for (let i = 0; i < count; i++) this.free.push(rank);
    this.serve();
  }

  request(user: SlotUser): void {
    this.users.push(user);
    this.serve();
  }

  release(rank: number): void {
    this.free.push(rank);
    this.serve();
  }

  /**
   * Forgets all slots, when their job has ended. Waiting users stay queued. A slot that was in use
   * must not be released afterwards.
   */
  clear(): void {
    this.count = 0;
    this.free = new Fifo();
  }

  failUsers(error: unknown): void {
    for (let user; (user = this.users.shift());) user.fail(error);
  }

  private serve(): void {
    if (this.isServing) return;
    this.isServing = true;
    try {
      while (this.free.size > 0 && this.users.size > 0) {
        const { free } = this;
        const rank = free.shift()!;
        if (!this.users.shift()!.use(rank)) free.push(rank);
      }
    } finally {
      this.isServing = false;
    }
  }
}
