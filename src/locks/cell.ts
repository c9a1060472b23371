// The state of one synchronization object. It is a plain number until the object is first sent to
// another thread, so that a lock costs no more than any small object to make and to collect. From
// then on it is a word in native memory, changed with Atomics.
import { failure } from '../base/errors.js';
import { WeakCache } from '../base/weak-cache.js';
import { BROKEN, LockOffset, LockWord, type ParkingLot, type SharedLock } from '../engine/addon.js';
import type { Operation } from '../core/request.js';
import type { ChoicePoint } from '../core/scheduler.js';
import { Order } from '../engine/order.js';
import { TRAVEL } from '../wire/tags.js';
import { home } from './home.js';
import { lockHooks } from './hooks.js';

const { State: STATE, Parked: PARKED, Heir: HEIR } = LockWord;

/** What `Mode.next` returns if the object cannot be acquired. No state has this value. */
export const UNAVAILABLE = -(2 ** 30);

/** A way to acquire an object. */
export interface Mode {
  /** The state after acquiring it in `state`, or UNAVAILABLE. */
  next(state: number): number;
  /** Whether acquiring it can keep others from doing so. */
  readonly competes: boolean;
  readonly reads: boolean;
}

export interface Waiters {
  readonly size: number;
  /** Called when the object may have become available. */
  review(): void;
}

/** This thread's shared cells, so that a lock has one cell however often it arrives. */
const cellsByLot = new WeakMap<ParkingLot, WeakCache<number, Cell>>();

export function sharedCell(id: number, lot = home.lot!): Cell | undefined {
  return cellsByLot.get(lot)?.get(id);
}

export class Cell {
  /** This thread's queue of waiters, if it has ever had to wait. */
  waiters: Waiters | undefined = undefined;
  /** How many read locks this thread holds. */
  reading = 0;
  /** The Guard of this thread's exclusive hold, if it has one. */
  guard: object | undefined = undefined;
  shared: (SharedLock & { readonly lot: ParkingLot }) | undefined = undefined;
  private words: Int32Array | undefined = undefined;
  private order: Order | undefined = undefined;
  private isModuleLevel = home.loading;

  /** `facade` is the object that the application sees. */
  constructor(
    readonly facade: object,
    private state: number,
  ) {}

  /** The parking lot in which to wait, if other threads can reach this cell. */
  get lot(): ParkingLot | undefined {
    return this.shared?.lot === home.lot ? home.lot : undefined;
  }

  /** Whether another thread may be waiting. */
  get hasParked(): boolean {
    return this.words !== undefined && Atomics.load(this.words, PARKED) !== 0;
  }

  /** Whether another thread has waited so long that it goes first. */
  get isReserved(): boolean {
    const heir = this.words === undefined ? 0 : this.words[HEIR];
    return heir !== 0 && heir !== -home.owner && this.lot !== undefined;
  }

  /** Whether other threads can reach it, in a run that is recorded or replayed. */
  get isOrdered(): boolean {
    return this.order !== undefined && this.lot !== undefined;
  }

  /** Performs `action`, which calls no code of the application's, on a cell that `isOrdered`. */
  inOrder<T>(action: () => T): T {
    return lockHooks!.touch(this.order!, action);
  }

  /**
   * Returns whether the cell is in `state`. If other threads can change it, a recording logs the
   * answer.
   */
  ask(choicePoint: ChoicePoint, state: number): boolean {
    const live = this.load() === state;
    return this.isOrdered ? lockHooks!.answer(choicePoint, live) : live;
  }

  /** Throws if the object was made at module level on a pool thread. Call it on every use. */
  check(): void {
    if (!this.isModuleLevel) return;
    throw failure(
      'ERR_MODULE_LEVEL_LOCK',
      `this ${this.facade.constructor.name} was made at module level, so each pool thread has its ` +
        'own. Make it in main, and pass it in the argument of spawn.',
    );
  }

  load(): number {
    return this.words === undefined ? this.state : Atomics.load(this.words, STATE);
  }

  /** Changes the state if it is as expected, and tells whether it was. */
  swap(expected: number, next: number): boolean {
    const { words } = this;
    if (words !== undefined)
      return Atomics.compareExchange(words, STATE, expected, next) === expected;
    if (this.state !== expected) return false;
    this.state = next;
    return true;
  }

  /** Replaces the state with what `next` makes of it, and returns what it was. */
  update(next: (state: number) => number): number {
    return this.isOrdered ? this.inOrder(() => this.change(next)) : this.change(next);
  }

  /**
   * Acquires the object if that can be done now. With `barge`, it even passes a thread that has
   * priority. If `waiter` is given, success makes the current turn that waiter's.
   */
  attempt(mode: Mode, barge: boolean, waiter?: Operation<unknown>): boolean {
    if (this.isOrdered) {
      // A replay may find it broken sooner than the recorded run did.
      const take = (due: boolean): boolean =>
        this.take(mode, barge || due) || (due && this.load() === BROKEN);
      return lockHooks!.attempt(this.order!, take, waiter);
    }
    const taken = this.take(mode, barge);
    if (taken && waiter) lockHooks?.granted(waiter);
    return taken;
  }

  /**
   * The fast path to a lock that nobody holds or waits for. If it fails, `attempt` may still
   * succeed.
   */
  tryLockFast(): boolean {
    const { words, waiters } = this;
    const { progress } = home;
    // If the thread is blocked, the caller is a handler, which could not go on after its `await`.
    if (this.isModuleLevel || progress.blocked || (waiters !== undefined && waiters.size > 0))
      return false;
    if (this.order !== undefined) return false;
    const free = words === undefined ? this.state === 0 : (words[STATE] | words[HEIR]) === 0;
    return free && this.swap(0, home.owner);
  }

  countReader(up: boolean): void {
    this.reading += up ? 1 : -1;
    this.lot?.countReader(this.shared!.id, up);
  }

  /** Call after a change that may let a waiter go on. */
  released(): void {
    if (this.hasParked) this.lot?.wake(this.shared!.id);
    if (this.waiters !== undefined) this.waiters.review();
  }

  /** Moves the state to native memory in `lot`, unless it is there. Returns whether it moved. */
  share(lot: ParkingLot): boolean {
    if (this.shared?.lot === lot) return false;
    const state = this.load();
    this.bind(lot.create(), lot);
    this.words![STATE] = state;
    for (let i = 0; i < this.reading; i++) lot.countReader(this.shared!.id, true);
    this.waiters?.review();
    return true;
  }

  [TRAVEL](): string {
    return 'the inside of a Guard';
  }

  bind({ id, memory }: SharedLock, lot: ParkingLot): void {
    this.shared = { id, memory, lot };
    this.words = new Int32Array(memory);
    this.order = lockHooks && new Order(memory, LockOffset.Order);
    this.isModuleLevel = false;
    if (!cellsByLot.has(lot)) cellsByLot.set(lot, new WeakCache());
    cellsByLot.get(lot)!.set(id, this);
  }

  private change(next: (state: number) => number): number {
    let state = this.load();
    while (!this.swap(state, next(state))) state = this.load();
    return state;
  }

  private take(mode: Mode, barge: boolean): boolean {
    if (!barge && mode.competes && this.isReserved) return false;
    // A plain read is enough, since a stale value only costs a second round.
    let state = this.words === undefined ? this.state : this.words[STATE];
    for (;;) {
      let next = mode.next(state);
      if (next === UNAVAILABLE) next = mode.next((state = this.load()));
      if (next === UNAVAILABLE) return false;
      if (mode.reads) this.countReader(true);
      if (this.swap(state, next)) return true;
      if (mode.reads) this.countReader(false);
      state = this.load();
    }
  }
}
