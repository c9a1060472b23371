import { writeSync } from 'node:fs';
import { Fifo } from '../base/fifo.js';
import type { Outcome } from '../base/outcome.js';
import type { Signature } from '../collectives/signature.js';
import { drainMicrotasks, setImmediate } from '../core/clock.js';
import type { Direct } from '../core/direct.js';
import { LoggedAction } from '../core/hooks.js';
import type { Operation } from '../core/request.js';
import { ChoicePoint, type Turn, HIDDEN } from '../core/scheduler.js';
import type { Transport } from '../core/transport.js';
import { decodeBytes } from '../wire/decoder.js';
import { type Address, type Frame, Kind, rankOf } from '../wire/frame.js';
import { DataWriter } from './data.js';
import { Journal, type Settings } from './journal.js';
import { Tail } from './log/files.js';
import { CLOCKS, zigzag, CHOICE_POINTS, Sym } from './log/symbols.js';
import { LogWriter } from './log/writer.js';
import { LookupWriter, NoteKind } from './lookups.js';
import { isMuted, unmute } from './mute.js';
import type { Order, Use } from '../engine/order.js';
import { RecordedDirect } from './recorded-direct.js';
import { type Life, logPath } from './recording.js';
import { packResult } from './results.js';
import { UnorderedWarnings } from './unordered-warnings.js';
import { outcomeToBytes, toBytes, toOutcome } from './values.js';

// How many values are hashed between two checks in the log. A check takes about 8 bytes. The first
// values get one each, so that a divergence in a short run is located exactly.
const VALUES_PER_CHECK = 128;
const VALUES_CHECKED_SINGLY = 24;

/** The journal of a recorded thread: takes turns as they come, and logs each. */
export class Recorder extends Journal {
  readonly isReplaying = false;
  readonly owesTurn = false;
  readonly alone = false;
  readonly lookups: LookupWriter;
  /** Called before each turn and line of output, and at the end. */
  onActivity: ((isLast: boolean) => void) | undefined = undefined;
  /** Set when a direct call has logged a message and then declined it, so that the general path sends it. */
  isSendLogged = false;
  private readonly log: LogWriter;
  private readonly inputNames = new Map<string, number>();
  private readonly data: DataWriter | undefined;
  readonly ready = new Fifo<Turn>();
  /** Callbacks that are held back until an import has loaded. */
  private readonly waiting = new Map<number, () => void>();
  /** The latest logical time seen on a step of a collective. */
  private latestStepTime = 0;
  private checkAt = 1;
  /** Whether the message that is being sent is in the hash. */
  private isDigested = false;
  /** Whether the code that is running was called by the event loop, and not in a turn. */
  private isOutsideTurn = false;
  private hasHadTurn = false;
  private readonly warnings: UnorderedWarnings;

  constructor(settings: Settings, life: Life) {
    super(settings, life);
    this.log = new LogWriter(logPath(settings.directory, life));
    this.lookups = new LookupWriter(logPath(settings.directory, life, 'lookups'), this);
    this.warnings = new UnorderedWarnings(life.rank, this.lookups);
    const keepsData = settings.hasData || (settings.remote && life.thread === 0);
    this.data = keepsData ? new DataWriter(settings.directory, life) : undefined;
  }

  get latest(): number {
    return Math.max(this.time, this.latestStepTime);
  }

  override directFor({ direct, staging }: Transport): Direct | undefined {
    // A pool thread gets no direct path, since it may be killed between a call and its log entry.
    const isSimple = this.life.thread === 0 && this.data === undefined;
    return direct && isSimple ? new RecordedDirect(direct, staging, this) : undefined;
  }

  /**
   * Whether a direct call may be tried. If not, the general path must warn, or end an import's
   * hold.
   */
  get allowsDirect(): boolean {
    return !this.isOutsideTurn && this.holding === undefined && !isMuted();
  }

  /** Logs a send to a port, unless the general path must. `endDirectSend` or `cancelDirectSend` follows. */
  beginDirectSend(to: Address, key: number): boolean {
    const isCheckDue = this.digested.count + 1 >= this.checkAt;
    return (
      !isCheckDue && this.allowsDirect && this.log.tryPut(Sym.PortSend, this.valueOfSend(to, key))
    );
  }

  endDirectSend(key: number, tag: number, value: unknown): void {
    this.log.confirm(++this.time);
    this.sinceLate++;
    this.digestMessage(Kind.PortMessage, key, tag, value);
    this.log.fields[Tail.Digest] = this.digested.packed;
  }

  cancelDirectSend(): void {
    this.log.takeBack();
  }

  /** Logs a direct receive. `time` is the later of this thread's logical time and the message's. */
  tookDirectly(source: Address, time: number): void {
    this.log.put(Sym.Taken, this.pack(source), (this.time = time + 1));
  }

  /** Notes the logical time that a direct call has seen on the steps of a collective. */
  noteStepTime(time: number): void {
    if (time > this.latestStepTime) this.latestStepTime = time;
  }

  concludeDirectly(): void {
    const jump = this.latest - this.time;
    this.time += jump;
    this.operations++;
    this.put(Sym.Concluded, zigzag(jump));
  }

  takes(): boolean {
    return this.holding === undefined;
  }

  offer(turn: Turn): void {
    this.ready.push(turn);
  }

  /** Picks one of the turns that have been offered. */
  protected pick(): Turn | undefined {
    return this.ready.shift();
  }

  next(): Turn | undefined {
    const turn = this.holding === undefined ? this.pick() : undefined;
    if (turn !== undefined && turn.cause < HIDDEN) this.turnOf(Sym.Turn, HIDDEN - turn.cause);
    return turn;
  }

  detach(): void {
    this.progress = undefined;
    this.ready.retain(() => false);
    this.shadows.clear();
  }

  answer<T extends boolean | number>(choicePoint: ChoicePoint, live: T): T {
    if (live) this.put(Sym.Answer, Number(live) * CHOICE_POINTS + choicePoint);
    // A "no" about the backlog needs no event, since the symbol of the send that follows marks its
    // place.
    else if (choicePoint !== ChoicePoint.Backlog) this.skip();
    return live;
  }

  atOnce(live: boolean): boolean {
    this.sinceLate++;
    if (live) return true;
    this.put(Sym.Late, this.sinceLate);
    this.sinceLate = 0;
    return false;
  }

  allows(operation: Operation<unknown>): boolean {
    this.turnOf(Sym.Turn, operation.ordinal);
    return true;
  }

  allowsRefusal(operation: Operation<unknown>, error: unknown): boolean {
    this.turnOf(Sym.Refusal, operation.ordinal);
    this.log.blob(outcomeToBytes([true, error]));
    return true;
  }

  receiving(frame: Frame): void {
    const { source, time } = frame;
    const cause = this.causeOf(frame);
    if (cause === HIDDEN) return;
    if (time > this.time) this.time = time;
    this.beginTurn();
    if (cause === source) {
      this.put(Sym.Message, this.pack(source));
      return this.refresh();
    }
    this.log.put(Sym.TaskId, zigzag(frame.argument - (this.lastTasks.get(source) ?? 0)), this.time);
    this.lastTasks.set(source, frame.argument);
    this.put(Sym.Task, this.pack(source));
  }

  overhear(frame: Frame): void {
    const { kind } = frame;
    if (kind === Kind.Step || kind === Kind.Greeting)
      this.latestStepTime = Math.max(this.latestStepTime, frame.time);
  }

  givesUp(): boolean {
    this.release();
    return false;
  }

  beforeSleep(): number {
    return Infinity;
  }

  rested(): void {
    // Without `drainMicrotasks`, the code that a turn resumes runs after this call, and would seem
    // to be outside a turn.
    this.isOutsideTurn =
      this.hasHadTurn && this.holding === undefined && drainMicrotasks !== undefined;
  }

  override polled(): void {
    this.checkCaller();
    this.skip();
  }

  override act(action: LoggedAction): void {
    if (action <= LoggedAction.Abort || (action < LoggedAction.Job && this.isInJob))
      this.checkCaller();
    super.act(action);
  }

  quiet(): void {
    this.skip();
  }

  note(type: number, value: number): void {
    if (this.digested.count >= this.checkAt) this.check();
    this.put(type, value);
  }

  override digest(value: unknown): void {
    super.digest(value);
    this.log.fields[Tail.Digest] = this.digested.packed;
  }

  override logCollective(signature: Signature): void {
    super.logCollective(signature);
    this.log.fields[Tail.Digest] = this.digested.packed;
  }

  sending(
    to: Address,
    kind: Kind,
    key: number,
    argument: number,
    check: number,
    value: unknown,
  ): number {
    if (this.isSendLogged) return ((this.isSendLogged = false), this.time);
    this.checkCaller();
    // Unless a check is due, the message is hashed after it has left, so that it is not delayed.
    this.isDigested = this.digested.count + 1 >= this.checkAt;
    if (this.isDigested) this.digestMessage(kind, key, argument, value);
    const time = this.noteSend(to, kind, key);
    if (this.settings.hasData && rankOf(to) !== this.life.rank)
      this.data!.message({ to, job: this.job, kind, key, argument, check, time }, value);
    return time;
  }

  sent(kind: Kind, key: number, argument: number, value: unknown): void {
    if (!this.isDigested) this.digestMessage(kind, key, argument, value);
    this.log.fields[Tail.Digest] = this.digested.packed;
    this.unguard();
  }

  readClock(clock: number, read: () => number): number {
    const reading = read();
    this.put(Sym.Clock, zigzag(reading - this.readings[clock]) * CLOCKS + clock);
    return (this.readings[clock] = reading);
  }

  fact<T>(name: number, read: () => T): T {
    return decodeBytes(this.keep(name, toBytes(read())), this.revive) as T;
  }

  outcome(name: number, live: () => Outcome): Outcome {
    return toOutcome(this.keep(name, outcomeToBytes(live())), this.revive);
  }

  call(name: string, subject?: string): void {
    if (this.isOutsideTurn && this.isInJob) this.checkCaller();
    const text = subject ? `${name} ${subject}` : name;
    let number = this.inputNames.get(text);
    if (number === undefined) {
      this.inputNames.set(text, (number = this.inputNames.size));
      this.log.put(Sym.Name, 0, this.time);
      this.log.blob(Buffer.from(text));
    }
    this.put(Sym.Input, number);
  }

  result(live: Outcome | undefined): Outcome {
    return packResult(live!, this, (form, bytes) => {
      this.put(Sym.Result, form);
      if (bytes) this.log.blob(bytes);
    });
  }

  unrecorded(source: string, advice = 'Wrap its use in external().'): void {
    if (!this.lookups.note(NoteKind.Unrecorded, source)) return;
    const text = `uses ${source}, which is not recorded, so a replay may differ. ${advice}`;
    writeSync(2, `inuk: warning: rank ${this.life.rank} ${text}\n`);
  }

  touch<T>(order: Order, action: () => T): T {
    this.checkCaller();
    this.guard();
    order.shut();
    try {
      this.follow(order);
      order.stamp(this.identity, this.time);
      return action();
    } finally {
      order.open();
      this.unguard();
    }
  }

  attempt(order: Order, take: (due: boolean) => boolean, waiter?: Operation<unknown>): boolean {
    if (waiter === undefined) this.checkCaller();
    this.guard();
    order.shut();
    try {
      if (!take(false)) {
        if (waiter === undefined) this.put(Sym.Miss, 0);
        return false;
      }
      if (waiter !== undefined) this.allows(waiter);
      this.follow(order);
      order.stamp(this.identity, this.time);
      return true;
    } finally {
      order.open();
      this.unguard();
    }
  }

  touchRemote(perform: (by: Use) => Use | undefined): boolean {
    this.checkCaller();
    this.guard();
    try {
      const before = perform({ thread: this.identity, time: this.time });
      if (before) this.follow(before);
      else this.put(Sym.Miss, 0);
      return before !== undefined;
    } finally {
      this.unguard();
    }
  }

  print<T>(write: () => T): T {
    const order = this.output;
    if (isMuted()) return write();
    this.onActivity?.(false);
    this.guard();
    order.shut();
    try {
      const line = order.time;
      this.log.put(Sym.Output, zigzag(line - this.lastLine), this.time);
      order.stamp(this.identity, (this.lastLine = line) + 1);
      return write();
    } finally {
      order.open();
      this.unguard();
    }
  }

  conclude(outcome: Outcome, hasRemote: boolean): Outcome {
    // A collective's algorithm may differ in a replay, so the logical time that its steps bring is
    // logged.
    const jump = this.latest - this.time;
    this.time += jump;
    this.put(Sym.Jump, zigzag(jump));
    this.digest(outcome[1]);
    if (hasRemote || this.settings.hasData) this.data!.outcome(outcome);
    this.refresh();
    return outcome;
  }

  happen(callback: number, action: () => void): void {
    if (this.holding !== undefined) return void this.waiting.set(callback, action);
    this.beginTurn();
    this.put(Sym.Callback, zigzag(callback - this.lastCallback));
    this.lastCallback = callback;
    this.runCallback(action);
    this.rested();
  }

  forget(callback: number): void {
    this.waiting.delete(callback);
  }

  exit(code: number): void {
    this.onActivity?.(true);
    this.check();
    this.put(Sym.Exit, code);
    this.onExit?.();
    this.close();
  }

  override close(): void {
    this.log.close();
    this.data?.close();
    this.lookups.close();
    this.onExit = this.onActivity = undefined;
  }

  protected released(): void {
    for (const callback of this.waiting.keys()) {
      setImmediate(() => {
        const action = this.waiting.get(callback);
        this.waiting.delete(callback);
        if (action) this.happen(callback, action);
      });
    }
  }

  private put(type: number, value: number): void {
    this.log.put(type, value, ++this.time);
    if (this.holding !== undefined) this.release();
  }

  private skip(): void {
    this.log.skip(++this.time);
    if (this.holding !== undefined) this.release();
  }

  private keep(name: number, bytes: Uint8Array): Uint8Array {
    this.put(Sym.Fact, name);
    this.log.blob(bytes);
    return bytes;
  }

  private check(): void {
    const { count, hash } = this.digested;
    this.log.put(Sym.Check, hash, this.time);
    this.checkAt = count + (count < VALUES_CHECKED_SINGLY ? 1 : VALUES_PER_CHECK);
  }

  /**
   * Logs a use of a lock or window, given the previous one. It gets a symbol only if that was
   * another thread's: the difference between the two logical times.
   */
  private follow({ thread, time }: Use): void {
    if (thread === this.identity || thread === 0) return this.skip();
    const jump = time - this.time;
    if (jump > 0) this.time = time;
    this.put(Sym.Jump, zigzag(jump));
  }

  private beginTurn(): void {
    this.isOutsideTurn = false;
    this.hasHadTurn = true;
    unmute();
    this.onActivity?.(false);
  }

  private turnOf(type: number, ordinal: number): void {
    this.beginTurn();
    this.put(type, zigzag(ordinal - this.lastTurn));
    this.lastTurn = ordinal;
  }

  /**
   * Whether the thread is in a job. Outside one, only other callbacks could race with an unordered
   * callback.
   */
  protected get isInJob(): boolean {
    return this.progress !== undefined && !this.progress.transport.isolated;
  }

  private checkCaller(): void {
    if (this.isOutsideTurn || isMuted()) this.warnings.warnOfCaller();
  }
}
