import { relative, resolve } from 'node:path';
import { messageOf } from '../base/errors.js';
import type { Outcome } from '../base/outcome.js';
import type { Order } from '../engine/order.js';
import { ChoicePoint } from '../core/scheduler.js';
import { decodeBytes } from '../wire/decoder.js';
import { type Address, Kind } from '../wire/frame.js';
import { Journal } from './journal.js';
import type { LogReader } from './log/reader.js';
import { CLOCKS, CHOICE_POINTS, Sym, unfold } from './log/symbols.js';
import { isMuted } from './mute.js';
import { unpackResult } from './results.js';
import { Script } from './script.js';
import { toOutcome } from './values.js';
import { wordingOf } from './wording.js';

// A thread that waits for its use of a lock takes in frames this often, since others may need that.
const NAP_MICROSECONDS = 1000;
// More readings in a row than this are a loop that waits for the clock, which would never end.
const MAX_EXTRA_READINGS = 100_000;
const A_USE = 'a use of a shared lock or a window';

/** The half of a replay that the program drives: checks what it does, and gives it the recorded answers. */
export abstract class Follower extends Journal {
  readonly isReplaying = true;
  readonly latest = 0;
  protected abstract readonly script: Script;
  protected abstract readonly log: LogReader;
  /** What the hash must be at the next symbol, if it is checked there. */
  protected check: number | undefined = undefined;
  /** How many more sends or lines may pass what holds them back. */
  protected leeway = 0;

  /** The text of each Input so far. */
  protected readonly inputNames: string[] = [];
  private extraReadings = 0;

  /** Sees to it that whatever the next symbol needs comes about. */
  protected abstract arrive(): void;

  override differ(expected: string, found: string): void {
    this.script.diverge(expected, found);
  }

  override left(): void {
    this.script.job = undefined;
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
    if (log.value < this.sinceLate) this.script.refuse('more sends or locks than were recorded');
    this.sinceLate = 0;
    this.pass();
    return false;
  }

  override polled(): void {
    this.quiet('a test, poll or probe');
  }

  quiet(found = 'Math.random()'): void {
    this.peek();
    if (this.log.gap === 0) this.script.refuse(found);
    this.pass();
  }

  note(type: number, value: number, detail = ''): void {
    const { log, script } = this;
    const matches = this.peek() === type && log.value === value;
    if (matches && (this.check === undefined || this.check === this.digested.hash)) {
      this.check = undefined;
      return this.pass();
    }
    const found = wordingOf(type, value, this.settings.size);
    if (matches) this.contentsDiffer(` by the time of ${found}${detail}`);
    const isAlike =
      this.peek() === type && found === wordingOf(type, log.value, this.settings.size);
    script.refuse(`${found}${isAlike ? ', but by another name' : detail}`);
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
      // A line that has been added may print the time. It gets the last that was recorded.
      const mayBeAdded = !this.script.isSpent && ++this.extraReadings <= MAX_EXTRA_READINGS;
      if (mayBeAdded) return this.readings[clock] || read();
      this.script.refuse(wordingOf(Sym.Clock, clock, 0));
    }
    const reading = (this.readings[clock] += unfold(Math.floor(log.value / CLOCKS)));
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
    if (!isSame) this.script.refuse(`a call of ${found}`);
    this.pass();
  }

  result(): Outcome {
    if (this.peek() !== Sym.Result) this.script.refuse(wordingOf(Sym.Result, 0, 0));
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
    this.script.diverge('a lock that is free, or a window that is not freed', 'one that is not');
  }

  touchFar(): boolean {
    throw new Error('every part of a window is mapped in a replay');
  }

  print<T>(write: () => T): T {
    const { log } = this;
    if (log.gap > 0 || log.type !== Sym.Output || isMuted()) return write();
    return this.takeLine(write);
  }

  exit(code: number, lasting: boolean): void {
    this.note(Sym.Exit, code);
    // Others may have yet to fetch what this rank sent, and its threads to catch up.
    if (lasting && this.script.job) this.script.freeze();
    if (this.life.thread === 0) this.script.finish();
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
    this.script.diverge(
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

  /** The next event happens, after one at time `after` elsewhere. */
  protected pass(after = 0): void {
    const { log } = this;
    const time = Math.max(this.time, after) + 1;
    this.script.reach(time);
    this.time = time;
    this.extraReadings = 0;
    if (this.holding !== undefined) this.release();
    if (log.gap > 0) log.gap--;
    else log.next();
    if (log.gap === 0) this.arrive();
  }

  private takeFact(name: number): Uint8Array {
    if (this.peek() !== Sym.Fact || this.log.value !== name)
      this.script.refuse(wordingOf(Sym.Fact, name, 0));
    this.pass();
    return this.takeBlob();
  }

  protected takeBlob(): Uint8Array {
    const { log } = this;
    if (log.type !== Sym.Blob) this.script.refuse('no data');
    const { blob } = log;
    log.next();
    this.arrive();
    return blob;
  }

  /** Returns with the gate shut, and the use stamped. */
  private awaitUse(order: Order): void {
    const { log, script } = this;
    const type = this.peek();
    if (log.gap === 0 && type !== Sym.Jump) script.refuse(A_USE);
    const after = log.gap === 0 ? this.time + unfold(log.value) : undefined;
    script.reach(Math.max(this.time, after ?? 0) + 1);
    this.guard();
    order.shut();
    while (after !== undefined && order.time < after) {
      if (!order.openAndWait(NAP_MICROSECONDS)) script.drain();
      order.shut();
    }
    const isOwn = order.thread === this.identity || order.thread === 0;
    if (after === undefined ? !isOwn : order.time !== after) {
      order.open();
      script.diverge(`${A_USE} in the recorded order`, 'another one, or another order');
    }
    this.pass(after);
    order.stamp(this.identity, this.time);
  }

  private takeLine<T>(write: () => T): T {
    const { log, script } = this;
    const line = (this.lastLine += unfold(log.value));
    const order = this.output;
    this.guard();
    order.shut();
    // The lines before it may never come: they may lie past a cut, or be gone from the program.
    while (order.time < line && this.leeway === 0) {
      if (!order.openAndWait(NAP_MICROSECONDS)) script.drain();
      order.shut();
    }
    if (order.time < line) this.leeway--;
    try {
      order.stamp(this.identity, Math.max(order.time, line + 1));
      return write();
    } finally {
      order.openAndWake();
      log.next();
      this.arrive();
      this.unguard();
    }
  }
}
