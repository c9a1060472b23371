// This thread, as its locks see it.
import type { ParkingLot } from '../kernel/addon.js';
import { clearInterval, setInterval } from '../kernel/clock.js';
import { idleTransport } from '../kernel/idle-transport.js';
import type { Need } from '../kernel/need.js';
import type { Driver } from '../kernel/pending.js';
import { Pump } from '../kernel/pump.js';
import { newScheduler } from '../replay/current.js';

/** Something that waits for a lock or a notification. */
export interface Wait {
  /** Gives up for good, without finishing. */
  drop(): void;
  needs(rank: number): Need[];
}

function idlePump(): Pump {
  return new Pump(idleTransport(), newScheduler(), (error) => {
    throw error;
  });
}

class Home {
  /** The state of a lock that this thread holds alone. */
  owner = -1;
  /** How many locks it holds. */
  held = 0;
  /** True on a pool thread while it loads the program's module. */
  loading = false;
  /** Makes the tickets of this thread differ from those of an earlier one with its number. */
  ticketBase = 0;
  /** The job's, while there is one and this rank can have threads. */
  lot: ParkingLot | undefined = undefined;
  private current: Pump | undefined = undefined;
  private readonly waits = new Set<Wait>();
  private keepAlive: NodeJS.Timeout | undefined = undefined;

  /** The job's pump. Locks also work among the light threads of a program with no job. */
  get pump(): Pump {
    return this.current ?? (this.current = idlePump());
  }

  enter(pump: Pump, lot: ParkingLot | undefined, thread: number, ticketBase: number): void {
    this.current = pump;
    this.lot = lot;
    this.owner = -1 - thread;
    this.ticketBase = ticketBase;
    this.letProcessEnd();
  }

  /** What still waits is left over from the job, and does not keep the process alive. */
  leave(): void {
    this.current = this.lot = undefined;
    this.waits.clear();
    this.letProcessEnd();
  }

  addWait(wait: Wait): void {
    this.waits.add(wait);
    // In a job the doorbell sees to this.
    if (!this.lot) this.keepAlive ??= setInterval(() => {}, 2 ** 30);
  }

  removeWait(wait: Wait): void {
    this.waits.delete(wait);
    if (this.keepAlive && this.waits.size === 0) this.letProcessEnd();
  }

  needs(rank: number): Need[] {
    return [...this.waits].flatMap((wait) => wait.needs(rank));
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

/** Drives an operation by whichever pump is this thread's when it is waited for. */
export const homeDriver: Driver = {
  nextSerial: () => home.pump.nextSerial(),
  poll: (operation) => home.pump.poll(operation),
  checkMayBlock: () => home.pump.checkMayBlock(),
  blockOn: (operation) => home.pump.blockOn(operation),
};
