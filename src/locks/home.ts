// The per-thread state that all locks use: the owner id, the progress engine and the open waits.
import { newScheduler } from '../core/hooks.js';
import type { ParkingLot } from '../engine/addon.js';
import { clearInterval, setInterval } from '../core/clock.js';
import { idleTransport } from '../core/idle-transport.js';
import type { WaitReason } from '../core/wait-reason.js';
import type { Driver } from '../core/request.js';
import { ProgressEngine } from '../core/progress.js';

/** Something that waits for a lock or a notification. */
export interface Wait {
  /** Gives up for good, without finishing. */
  drop(): void;
  waitReasons(rank: number): WaitReason[];
}

function idleProgress(): ProgressEngine {
  return new ProgressEngine(idleTransport(), newScheduler(), (error) => {
    throw error;
  });
}

class Home {
  /** The state of a lock that this thread holds alone. */
  owner = -1;
  /** How many locks this thread holds. */
  held = 0;
  /** True on a pool thread while it loads the program's module. */
  loading = false;
  /** Makes the tickets of this thread differ from those of an earlier one with its number. */
  ticketBase = 0;
  /** The job's parking lot, while there is a job and this rank can have threads. */
  lot: ParkingLot | undefined = undefined;
  private current: ProgressEngine | undefined = undefined;
  private readonly waits = new Set<Wait>();
  private keepAlive: NodeJS.Timeout | undefined = undefined;

  /** The job's progress engine. Locks also work among the light threads of a program with no job. */
  get progress(): ProgressEngine {
    return this.current ?? (this.current = idleProgress());
  }

  enter(
    progress: ProgressEngine,
    lot: ParkingLot | undefined,
    thread: number,
    ticketBase: number,
  ): void {
    this.current = progress;
    this.lot = lot;
    this.owner = -1 - thread;
    this.ticketBase = ticketBase;
    this.letProcessEnd();
  }

  /** Leaves the job. Waits that are left over from it do not keep the process alive. */
  leave(): void {
    this.current = this.lot = undefined;
    this.waits.clear();
    this.letProcessEnd();
  }

  addWait(wait: Wait): void {
    this.waits.add(wait);
    // A wait keeps the process alive. In a job the doorbell already does.
    if (!this.lot) this.keepAlive ??= setInterval(() => {}, 2 ** 30);
  }

  removeWait(wait: Wait): void {
    this.waits.delete(wait);
    if (this.keepAlive && this.waits.size === 0) this.letProcessEnd();
  }

  waitReasons(rank: number): WaitReason[] {
    return [...this.waits].flatMap((wait) => wait.waitReasons(rank));
  }

  dropWaits(): void {
    if (this.waits.size > 0) for (const wait of this.waits) wait.drop();
  }

  private letProcessEnd(): void {
    clearInterval(this.keepAlive);
    this.keepAlive = undefined;
  }
}

export const home = new Home();

/** Drives an operation by whichever progress engine is this thread's when it is waited for. */
export const homeDriver: Driver = {
  poll: (operation) => home.progress.poll(operation),
  checkMayBlock: () => home.progress.checkMayBlock(),
  blockOn: (operation) => home.progress.blockOn(operation),
};
