// Hands the free threads of a job's ranks to those who wait for one, in the order of their asking.
import { Fifo } from '../base/fifo.js';

export interface SlotUser {
  /** Tells whether it has taken the slot, which it must then `release`. */
  use(rank: number): boolean;
  /** No slot will come. */
  fail(error: unknown): void;
}

export class Slots {
  /** How many there are, free or not. */
  count = 0;
  /** The rank of each that is free. */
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

  /** For a job that has ended. Those who wait go on waiting, and no slot in use may be released. */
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
