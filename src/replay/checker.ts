import { relative, resolve } from 'node:path';
import { messageOf } from '../base/errors.js';
import type { Outcome } from '../base/outcome.js';
import type { Order } from '../engine/order.js';
import { ChoicePoint } from '../core/scheduler.js';
import { decodeBytes } from '../wire/decoder.js';
import { type Address, Kind } from '../wire/frame.js';
import { Journal } from './journal.js';
import type { LogReader } from './log/reader.js';
import { CLOCKS, CHOICE_POINTS, Sym, unzigzag } from './log/symbols.js';
import { isMuted } from './mute.js';
import { unpackResult } from './results.js';
import { ReplayCursor } from './cursor.js';
import { toOutcome } from './values.js';
import { wordingOf } from './wording.js';

// A thread that waits for its place in a lock's order drains frames this often, since other threads
// may depend on that.
const DRAIN_EVERY_MICROSECONDS = 1000;
// More unrecorded clock readings in a row than this mean a loop that waits for the clock, and that
// would never end.
const MAX_EXTRA_READINGS = 100_000;
const A_USE = 'a use of a shared lock or a window';

/** The half of a replay that the program drives: checks what it does, and gives it the recorded answers. */
export abstract class ReplayChecker extends Journal {
  readonly isReplaying = true;
  readonly latest = 0;
  protected abstract readonly cursor: ReplayCursor;
  protected abstract readonly log: LogReader;
  /** The hash that the digest must have at the next symbol, if the log has a check there. */
  protected check: number | undefined = undefined;
  /** How many more sends may bypass flow control, or output lines their order, after a stall. */
  protected bypassesLeft = 0;

  /** The text of each Input symbol seen so far, by its number. */
  protected readonly inputNames: string[] = [];
  private extraReadings = 0;

  /** Called on reaching a new symbol. Starts or schedules whatever that symbol needs. */
  protected abstract prepareNext(): void;

  override differ(expected: string, found: string): void {
    this.cursor.diverge(expected, found);
  }

  override left(): void {
    this.cursor.job = undefined;
  }

  answer<T extends boolean | number>(choicePoint: ChoicePoint, live: T): T {
    const { log } = this;
    const isYes = this.peek() === Sym.Answer && log.value % CHOICE_POINTS === choicePoint;
    const answer = isYes ? Math.floor(log.value / CHOICE_POINTS) : 0;
    if (isYes) this.pass();
    else if (choicePoint !== ChoicePoint.Backlog) this.quiet(wordingOf(Sym.Answer, choicePoint, 0));
    return (typeof live === 'boolean' ? answer !== 0 : answer) as T;
  }

  atOnce(): boolean {
    const { log } = this;
    this.sinceLate++;
    if (log.gap > 0 || log.type !== Sym.Late || log.value > this.sinceLate) return true;
    if (log.value < this.sinceLate) this.cursor.refuse('more sends or locks than were recorded');
    this.sinceLate = 0;
    this.pass();
    return false;
  }

  override polled(): void {
    this.quiet('a test, poll or probe');
  }

  quiet(found = 'Math.random()'): void {
    this.peek();
    if (this.log.gap === 0) this.cursor.refuse(found);
    this.pass();
  }

  note(type: number, value: number, detail = ''): void {
    const { log, cursor } = this;
    const matches = this.peek() === type && log.value === value;
    if (matches && (this.check === undefined || this.check === this.digested.hash)) {
      this.check = undefined;
      return this.pass();
    }
    const found = wordingOf(type, value, this.settings.size);
    if (matches) this.contentsDiffer(` by the time of ${found}${detail}`);
    const isAlike =
      this.peek() === type && found === wordingOf(type, log.value, this.settings.size);
    cursor.refuse(`${found}${isAlike ? ', but by another name' : detail}`);
  }

  sending(
    to: Address,
    kind: Kind,
    key: number,
    argument: number,
    _check: number,
    value: unknown,
  ): number {
    this.digestMessage(kind, key, argument, value);
    return this.noteSend(
      to,
      kind,
      key,
      kind === Kind.Thrown ? ` (a throw: ${messageOf(value)})` : '',
    );
  }

  sent(): void {
    this.unguard();
  }

  readClock(clock: number, read: () => number): number {
    const { log } = this;
    if (this.peek() !== Sym.Clock || log.value % CLOCKS !== clock) {
      // Code added since the recording may read the time. It gets the last recorded reading.
      const mayBeAdded = !this.cursor.isSpent && ++this.extraReadings <= MAX_EXTRA_READINGS;
      if (mayBeAdded) return this.readings[clock] || read();
      this.cursor.refuse(wordingOf(Sym.Clock, clock, 0));
    }
    const reading = (this.readings[clock] += unzigzag(Math.floor(log.value / CLOCKS)));
    this.pass();
    return reading;
  }

  fact<T>(name: number): T {
    return decodeBytes(this.takeFact(name), this.revive) as T;
  }

  outcome(name: number): Outcome {
    return toOutcome(this.takeFact(name), this.revive);
  }

  call(name: string, subject?: string): void {
    const found = subject ? `${name} ${subject}` : name;
    const recorded = this.peek() === Sym.Input ? this.inputNames[this.log.value] : undefined;
    const isSame =
      recorded === found ||
      (subject && recorded?.startsWith(`${name} `) && this.hasMoved(recorded, found));
    if (!isSame) this.cursor.refuse(`a call of ${found}`);
    this.pass();
  }

  result(): Outcome {
    if (this.peek() !== Sym.Result) this.cursor.refuse(wordingOf(Sym.Result, 0, 0));
    const form = this.log.value;
    this.pass();
    return unpackResult(form, () => this.takeBlob(), this);
  }

  unrecorded(): void {}

  touch<T>(order: Order, action: () => T): T {
    this.awaitUse(order);
    try {
      return action();
    } finally {
      order.openAndWake();
      this.unguard();
    }
  }

  attempt(order: Order, take: (due: boolean) => boolean): boolean {
    if (this.peek() === Sym.Miss) return (this.pass(), false);
    if (this.touch(order, () => take(true))) return true;
    this.cursor.diverge('a lock that is free, or a window that is not freed', 'one that is not');
  }

  touchRemote(): boolean {
    throw new Error('every part of a window is mapped in a replay');
  }

  print<T>(write: () => T): T {
    const { log } = this;
    if (log.gap > 0 || log.type !== Sym.Output || isMuted()) return write();
    return this.takeLine(write);
  }

  exit(code: number, lasting: boolean): void {
    this.note(Sym.Exit, code);
    // Other ranks may have yet to fetch what this rank sent, and its own threads to catch up.
    if (lasting && this.cursor.job) this.cursor.freeze();
    if (this.life.thread === 0) this.cursor.finish();
  }

  checkEnd(): void {
    const [own, recorded] = [this.digested.packed, this.log.extent.digest];
    const countsAgree = Math.floor(own / 2 ** 32) === Math.floor(recorded / 2 ** 32);
    if (countsAgree && own !== recorded) this.contentsDiffer('');
  }

  /** Whether two calls name the same path, in a project that has been moved or copied. */
  private hasMoved(recorded: string, found: string): boolean {
    const [from, to] = this.cwds;
    const pathIn = (text: string): string => text.slice(text.indexOf(' ') + 1);
    const [before, now] = [pathIn(recorded), pathIn(found)];
    return relative(from, resolve(from, before)) === relative(to, resolve(to, now));
  }

  private contentsDiffer(when: string): never {
    this.cursor.diverge(
      'the same values sent, asked for and read as in the recorded run',
      `other contents${when}`,
    );
  }

  /** The type of the next event's symbol, or Blob for an event that has none. */
  protected peek(): number {
    const { log } = this;
    while (log.gap === 0 && log.type === Sym.Output) this.takeLine(() => {});
    return log.gap === 0 ? log.type : Sym.Blob;
  }

  /**
   * Consumes the next event. `after` is the logical time of another thread's event that precedes
   * it.
   */
  protected pass(after = 0): void {
    const { log } = this;
    const time = Math.max(this.time, after) + 1;
    this.cursor.reach(time);
    this.time = time;
    this.extraReadings = 0;
    if (this.holding !== undefined) this.release();
    if (log.gap > 0) log.gap--;
    else log.next();
    if (log.gap === 0) this.prepareNext();
  }

  private takeFact(name: number): Uint8Array {
    if (this.peek() !== Sym.Fact || this.log.value !== name)
      this.cursor.refuse(wordingOf(Sym.Fact, name, 0));
    this.pass();
    return this.takeBlob();
  }

  protected takeBlob(): Uint8Array {
    const { log } = this;
    if (log.type !== Sym.Blob) this.cursor.refuse('no data');
    const { blob } = log;
    log.next();
    this.prepareNext();
    return blob;
  }

  /**
   * Waits until this thread is next in the recorded order of a lock or window. Returns with the
   * gate of `order` shut and this use stamped on it.
   */
  private awaitUse(order: Order): void {
    const { log, cursor } = this;
    const type = this.peek();
    if (log.gap === 0 && type !== Sym.Jump) cursor.refuse(A_USE);
    const after = log.gap === 0 ? this.time + unzigzag(log.value) : undefined;
    cursor.reach(Math.max(this.time, after ?? 0) + 1);
    this.guard();
    order.shut();
    while (after !== undefined && order.time < after) {
      if (!order.openAndWait(DRAIN_EVERY_MICROSECONDS)) cursor.drain();
      order.shut();
    }
    const isOwn = order.thread === this.identity || order.thread === 0;
    if (after === undefined ? !isOwn : order.time !== after) {
      order.open();
      cursor.diverge(`${A_USE} in the recorded order`, 'another one, or another order');
    }
    this.pass(after);
    order.stamp(this.identity, this.time);
  }

  private takeLine<T>(write: () => T): T {
    const { log, cursor } = this;
    const line = (this.lastLine += unzigzag(log.value));
    const order = this.output;
    this.guard();
    order.shut();
    // The earlier lines may never come: they may lie past the time of --until, or have been removed
    // from the program.
    while (order.time < line && this.bypassesLeft === 0) {
      if (!order.openAndWait(DRAIN_EVERY_MICROSECONDS)) cursor.drain();
      order.shut();
    }
    if (order.time < line) this.bypassesLeft--;
    try {
      order.stamp(this.identity, Math.max(order.time, line + 1));
      return write();
    } finally {
      order.openAndWake();
      log.next();
      this.prepareNext();
      this.unguard();
    }
  }
}
