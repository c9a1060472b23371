// The shared state of virtual time in an explored job: a file that every thread and the launcher
// map.
import { addon } from '../../engine/addon.js';

export const Counter = {
  /** Changes after any thread has done anything, and with each jump. */
  Activity: 0,
  Slots: 1,
  /** Tasks that have been spawned, and that no thread has begun. */
  Unstarted: 2,
  Mains: 3,
  /** How many threads have sent a message from a timer, in a run that looks for the first. */
  TimerSenders: 4,
  /**
   * Messages to main threads that have not arrived. The first on a link waits for the connection.
   */
  InFlight: 5,
} as const;

/** The indices of the job's shared doubles. All but Jumps are in milliseconds. */
export const Shared = {
  /** How far virtual time is ahead of real time. */
  Offset: 0,
  LongestHold: 1,
  /** How many jumps have not reached the end of a hold, and the offset before the first of them. */
  Jumps: 2,
  JumpsStart: 3,
} as const;

/** The fields of the slot in which each thread publishes its state. */
export const Slot = {
  /** The value of Activity at which the thread was found idle, or else NOT_IDLE or GONE. */
  IdleAt: 0,
  /** For how many ticks the thread has been idle at that value. */
  IdleTicks: 1,
  /**
   * The offsets of virtual time at which the thread's next timer, and its next hold, would be due
   * now.
   */
  NextTimer: 2,
  NextHold: 3,
  /** Counts the ticks at which the thread was neither computing nor waiting for I/O. */
  FreeTicks: 4,
  /** Steps of collectives that the thread has sent, less those that it has received. */
  Steps: 5,
} as const;
export const SLOT_FIELDS = 6;
export const NOT_IDLE = -1;
export const GONE = -2;
export const MAX_SLOTS = 8192;

/** Durations of timers are noted to within a factor of the square root of 2. */
const DURATIONS = 64;
const [SHARED_AT, DURATIONS_AT, SLOTS_AT] = [24, 64, 64 + DURATIONS];
export const TIME_BOARD_BYTES = SLOTS_AT + 8 * SLOT_FIELDS * MAX_SLOTS;

export class TimeBoard {
  readonly counters: Int32Array;
  readonly shared: Float64Array;
  readonly slots: Float64Array;
  private readonly durations: Uint8Array;

  /** With no file, the board is private to this thread. */
  constructor(file: number | undefined) {
    const memory =
      file === undefined
        ? new ArrayBuffer(TIME_BOARD_BYTES)
        : addon().mapFile(file, TIME_BOARD_BYTES);
    this.counters = new Int32Array(memory, 0, 6);
    this.shared = new Float64Array(memory, SHARED_AT, 4);
    this.durations = new Uint8Array(memory, DURATIONS_AT, DURATIONS);
    this.slots = new Float64Array(memory, SLOTS_AT);
  }

  noteDuration(milliseconds: number): void {
    if (milliseconds >= 1) this.durations[Math.round(2 * Math.log2(milliseconds))] = 1;
  }

  /** The durations of the timers and timeouts of the run. */
  get knownDurations(): number[] {
    return [...this.durations].flatMap((isKnown, index) => (isKnown ? 2 ** (index / 2) : []));
  }
}
