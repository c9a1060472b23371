import { messageOf } from '../base/errors.js';
import { Fifo } from '../base/fifo.js';
import { setImmediate, setTimeout } from '../kernel/clock.js';
import type { Order } from '../kernel/order.js';
import { Deed, type Driven } from '../kernel/ordering.js';
import type { Operation } from '../kernel/pending.js';
import { Question, type Turn, UNSEEN } from '../kernel/scheduler.js';
import { decodeBytes } from '../wire/decoder.js';
import { type Address, addressOf, type Frame, Kind, POOL_THREAD } from '../wire/frame.js';
import { Absent } from './absent.js';
import { Journal, type Settings } from './journal.js';
import type { LogReader } from './log/reader.js';
import { CLOCKS, QUESTIONS, Sym, unfold } from './log/symbols.js';
import { isMuted, unmute } from './mute.js';
import { BEAT_MS, type ThreadReport } from './pulse.js';
import { type Life, poolLives } from './recording.js';
import { type Actor, Script } from './script.js';
import { UnderWay } from './under-way.js';
import { type Outcome, toOutcome } from './values.js';
import { wordingOf } from './wording.js';

// A thread that waits for its use of a lock takes in frames this often, since others may need that.
const NAP_MICROSECONDS = 1000;
// A stack costs microseconds, so operations get one only this near the start, the cut or the end.
const SITED_EVENTS = 20_000;
const A_USE = 'a use of a shared lock or a window';

/** Takes the turns that the log says, when they are ready, and checks all else against it. */
export class Replayer extends Journal implements Actor {
  readonly dictates = true;
  readonly alone: boolean;
  readonly latest = 0;
  private readonly script: Script;
  private readonly log: LogReader;
  private readonly absent: Absent | undefined;
  private unseen = new Fifo<Turn>();
  private readonly offered = new Map<number, Turn>();
  private readonly underWay = new UnderWay();
  private readonly callbacksReady = new Map<number, () => void>();
  private readonly working = new Set<number>();
  private looking = false;
  /** What the hash must be at the next symbol, if it is checked there. */
  private check: number | undefined = undefined;
  private hasFailed = false;
  /** How many more sends or lines may pass what holds them back, and how many could the last time. */
  private leeway = 0;
  private lastLeeway = 1;
  private threads: Life[] = [];

  constructor(settings: Settings, life: Life, send: (report: ThreadReport) => void) {
    super(settings, life);
    this.alone = settings.replay!.alone === true;
    this.absent = this.alone || settings.remote ? new Absent(this) : undefined;
    this.script = new Script(settings, life, this, send);
    this.log = this.script.log;
  }

  override start(): void {
    this.arrive();
  }

  override loaded(): void {
    this.script.loading = false;
    this.pump?.wake();
  }

  override expectThreads(): void {
    this.threads = poolLives(this, this.life.rank);
    for (const life of this.threads) this.script.announce(life);
  }

  override async threadsSpent(): Promise<void> {
    while (this.marks && this.marks.spent < this.threads.length)
      await new Promise((resolve) => setTimeout(resolve, NAP_MICROSECONDS / 1000));
  }

  override differ(expected: string, found: string): void {
    this.script.diverge(expected, found);
  }

  override left(): void {
    this.script.job = undefined;
  }

  get owesTurn(): boolean {
    const type = this.peek();
    return type >= Sym.Message && type <= Sym.Refusal;
  }

  takes(): boolean {
    return false;
  }

  offer(turn: Turn): void {
    if (turn.cause === UNSEEN) this.unseen.push(turn);
    else this.offered.set(turn.cause, turn);
  }

  next(): Turn | undefined {
    if (this.unseen.size > 0) return this.unseen.shift();
    if (this.holding !== undefined) return undefined;
    const type = this.peek();
    if (type === Sym.Message || type === Sym.Task) return this.nextFrame(type);
    return type === Sym.Turn || type === Sym.Refusal ? this.nextEnd(type) : undefined;
  }

  override attach(pump: Driven): void {
    super.attach(pump);
    if (!pump.transport.isolated) this.script.job = pump;
  }

  detach(): void {
    this.offered.clear();
    this.unseen = new Fifo();
    this.mirrors.clear();
  }

  override begin(operation: Operation<unknown>): void {
    super.begin(operation);
    const { ordinal } = operation;
    const { time, log, script } = this;
    const isNear = Math.min(time, log.extent.time - time, script.until - time) < SITED_EVENTS;
    this.underWay.add(operation, isNear);
    operation.watch(() => this.offered.delete(UNSEEN - ordinal));
  }

  override act(deed: Deed): void {
    super.act(deed);
    this.hasFailed ||= deed === Deed.Failure;
  }

  answer<T extends boolean | number>(question: Question, live: T): T {
    const { log } = this;
    const isYes = this.peek() === Sym.Answer && log.value % QUESTIONS === question;
    const answer = isYes ? Math.floor(log.value / QUESTIONS) : 0;
    if (isYes) this.pass();
    else if (question !== Question.Backlog) this.quiet(wordingOf(Sym.Answer, question, 0));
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

  allows(): boolean {
    return false;
  }

  allowsRefusal(): boolean {
    return false;
  }

  receiving(frame: Frame): void {
    if (this.causeOf(frame) === UNSEEN) return;
    unmute();
    this.pass(frame.time);
    this.refresh();
  }

  overhear(): void {}

  givesUp(operation: Operation<unknown>): boolean {
    this.release();
    if (this.owesTurn) return false;
    if (this.peek() === Sym.Deed && this.log.value === Deed.WouldBlock) return true;
    this.script.refuse(`a wait() for ${operation.describe()}`);
  }

  lull(): number {
    this.script.beat(true);
    return BEAT_MS;
  }

  rested(): void {}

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

  readClock(clock: number): number {
    const { log } = this;
    if (this.peek() !== Sym.Clock || log.value % CLOCKS !== clock)
      this.script.refuse(wordingOf(Sym.Clock, clock, 0));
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

  conclude(outcome: Outcome, hasRemote: boolean): Outcome {
    if (this.peek() !== Sym.Jump) this.script.refuse('the end of a collective');
    this.pass(this.time + unfold(this.log.value));
    if (this.alone || hasRemote) outcome = this.recordedOutcome(this.absent!);
    else if (this.settings.hasData) this.absent?.outcome();
    this.digest(outcome[1]);
    this.refresh();
    return outcome;
  }

  happen(callback: number, action: () => void): void {
    this.working.delete(callback);
    this.callbacksReady.set(callback, action);
    if (this.log.type === Sym.Callback) this.lookSoon();
  }

  forget(callback: number): void {
    this.callbacksReady.delete(callback);
  }

  exit(code: number, lasting: boolean): void {
    this.note(Sym.Exit, code);
    // Others may have yet to fetch what this rank sent, and its threads to catch up.
    if (lasting && this.script.job) this.script.freeze();
    if (this.life.thread === 0) this.script.finish();
  }

  describeNext(): string | undefined {
    const what = this.nextOperation?.describe();
    return what ? `the ${this.log.type === Sym.Turn ? 'end' : 'failure'} of ${what}` : undefined;
  }

  describeWaits(): string[] {
    return this.underWay.describe();
  }

  isBusy(): boolean {
    if (this.isPulling()) return true;
    const isCallback = this.log.gap === 0 && this.log.type === Sym.Callback;
    return this.holding !== undefined || (isCallback && this.working.has(this.nextCallback));
  }

  isHeldBack(): boolean {
    const isLine = this.log.gap === 0 && this.log.type === Sym.Output;
    return isLine || this.nextOperation?.force !== undefined;
  }

  loosen(): void {
    this.leeway = this.lastLeeway *= 8;
    this.pump?.wake();
  }

  onBeat(): void {
    if (!this.hasFailed) return;
    // A rank that has failed keeps its links for the others, and so would never end by itself.
    if (this.script.isSpent) this.script.freeze();
    if (this.peek() !== Sym.Callback && this.holding === undefined) process.exit();
  }

  checkEnd(): void {
    const [own, recorded] = [this.digested.packed, this.log.extent.digest];
    const countsAgree = Math.floor(own / 2 ** 32) === Math.floor(recorded / 2 ** 32);
    if (countsAgree && own !== recorded) this.contentsDiffer('');
  }

  protected override started(callback: number, deed: Deed): void {
    // Joining and leaving a job wait for other ranks, which speak for themselves.
    if (deed !== Deed.Job) this.working.add(callback);
  }

  protected released(): void {
    this.lookSoon();
  }

  /** The one that the next turn is for, if it is for one. */
  private get nextOperation(): Operation<unknown> | undefined {
    const { gap, type, value } = this.log;
    if (gap > 0 || (type !== Sym.Turn && type !== Sym.Refusal)) return undefined;
    return this.underWay.get(this.lastTurn + unfold(value));
  }

  private get nextCallback(): number {
    return this.lastCallback + unfold(this.log.value);
  }

  private contentsDiffer(when: string): never {
    this.script.diverge(
      'the same values sent, asked for and read as in the recorded run',
      `other contents${when}`,
    );
  }

  /** The type of the next event's symbol, or Blob for an event that has none. */
  private peek(): number {
    const { log } = this;
    while (log.gap === 0 && log.type === Sym.Output) this.takeLine(() => {});
    return log.gap === 0 ? log.type : Sym.Blob;
  }

  /** The next event happens, after one at time `after` elsewhere. */
  private pass(after = 0): void {
    const { log } = this;
    const time = Math.max(this.time, after) + 1;
    this.script.reach(time);
    this.time = time;
    if (this.holding !== undefined) this.release();
    if (log.gap > 0) log.gap--;
    else log.next();
    if (log.gap === 0) this.arrive();
  }

  /** Sees to it that whatever the next symbol needs comes about. */
  private arrive(): void {
    const { log } = this;
    if (log.gap > 0) return;
    if (log.type === Sym.TaskId) this.askForTask();
    else if (log.type === Sym.Check) {
      this.check = log.value;
      log.next();
    }
    const type = log.gap === 0 ? log.type : Sym.Blob;
    if (type >= Sym.Message && type <= Sym.Refusal) this.pump?.wake();
    else if (type === Sym.Callback || type === Sym.Output) this.lookSoon();
    else if (type === Sym.End) this.spend();
  }

  private spend(): void {
    this.checkEnd();
    if (this.life.thread !== 0) this.marks!.markSpent(this.life.thread);
    this.script.reportSpent();
  }

  private askForTask(): void {
    const { log } = this;
    const step = unfold(log.value);
    log.next();
    if (log.type !== Sym.Task) return;
    const source = this.unpack(log.value);
    const id = (this.lastTasks.get(source) ?? 0) + step;
    this.lastTasks.set(source, id);
    this.want(source, id);
  }

  private nextFrame(type: number): Turn | undefined {
    const source = this.unpack(this.log.value);
    if (this.isAway(source)) {
      // The pool would have held a task back until now.
      if (this.script.loading) return undefined;
      const { absent } = this;
      const frame =
        type === Sym.Task
          ? absent!.task(source, this.lastTasks.get(source)!)
          : absent!.message(source);
      if (!frame) this.script.diverge('a message in the recorded data', 'none');
      return { cause: source, take: () => this.pump!.dispatcher.deliver(frame) };
    }
    const cause = type === Sym.Task ? addressOf(this.life.rank, POOL_THREAD) : source;
    const turn = this.offered.get(cause);
    this.offered.delete(cause);
    return turn;
  }

  private nextEnd(type: number): Turn | undefined {
    const operation = this.nextOperation ?? this.script.refuse('that it is not under way');
    const { ordinal, play, force } = operation;
    const cause = UNSEEN - ordinal;
    const offered = this.offered.get(cause);
    if (type === Sym.Turn && !offered && !play) {
      if (!force || this.leeway === 0) return undefined;
      this.leeway--;
    }
    this.offered.delete(cause);
    this.lastTurn = ordinal;
    unmute();
    this.pass();
    if (type === Sym.Turn)
      return offered ?? { cause, take: () => (play ?? force)!.call(operation) };
    const [, error] = toOutcome(this.takeBlob(), this.revive);
    return { cause, take: () => operation.refuse(error) };
  }

  private takeFact(name: number): Uint8Array {
    if (this.peek() !== Sym.Fact || this.log.value !== name)
      this.script.refuse(wordingOf(Sym.Fact, name, 0));
    this.pass();
    return this.takeBlob();
  }

  private takeBlob(): Uint8Array {
    const { log } = this;
    if (log.type !== Sym.Blob) this.script.refuse('no data');
    const { blob } = log;
    log.next();
    this.arrive();
    return blob;
  }

  private recordedOutcome(absent: Absent): Outcome {
    // There is none if the rank died just here.
    return toOutcome(absent.outcome() ?? this.script.freeze(), this.revive);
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

  private lookSoon(): void {
    if (this.looking) return;
    this.looking = true;
    setImmediate(() => {
      this.looking = false;
      if (this.holding !== undefined || this.peek() !== Sym.Callback) return;
      const callback = this.nextCallback;
      const action = this.callbacksReady.get(callback);
      if (!action) return;
      this.callbacksReady.delete(callback);
      this.lastCallback = callback;
      this.pass();
      this.runCallback(action);
    });
  }
}
