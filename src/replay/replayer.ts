import { Fifo } from '../base/fifo.js';
import type { Outcome } from '../base/outcome.js';
import { setImmediate, setTimeout } from '../core/clock.js';
import { LoggedAction, type Driven } from '../core/hooks.js';
import type { Operation } from '../core/request.js';
import { type Turn, HIDDEN } from '../core/scheduler.js';
import { addressOf, type Frame, POOL_THREAD } from '../wire/frame.js';
import { RecordedPeers } from './recorded-peers.js';
import { ReplayChecker } from './checker.js';
import { type Settings } from './journal.js';
import type { LogReader } from './log/reader.js';
import { Sym, unzigzag } from './log/symbols.js';
import { LookupReader } from './lookups.js';
import { unmute } from './mute.js';
import { HEARTBEAT_MS, type ThreadReport } from './heartbeat.js';
import { type Life, logPath, poolLives } from './recording.js';
import { type CursorOwner, ReplayCursor } from './cursor.js';
import { PendingOperations } from './pending-operations.js';
import { toOutcome } from './values.js';

const THREADS_POLL_MS = 1;
// Capturing a stack costs microseconds, so an operation gets one only within this many events of
// the start, the time of --until or the end.
const SITED_EVENTS = 20_000;

/** The journal of a replayed thread: takes the turns that the log names, once they are ready. */
export class Replayer extends ReplayChecker implements CursorOwner {
  readonly alone: boolean;
  readonly lookups: LookupReader;
  protected readonly cursor: ReplayCursor;
  protected readonly log: LogReader;
  private readonly recordedPeers: RecordedPeers | undefined;
  private hiddenTurns = new Fifo<Turn>();
  private readonly offered = new Map<number, Turn>();
  private readonly pending = new PendingOperations();
  private readonly callbacksReady = new Map<number, () => void>();
  private readonly working = new Set<number>();
  isTaking = false;
  /** Whether the receive that is starting has already consumed its event, in `takesDirectly`. */
  private hasTaken = false;
  /** The cause of the turn that ends a collective within its call. */
  private concluding: number | undefined = undefined;
  private isCallbackScheduled = false;
  private hasFailed = false;
  private lastBypasses = 1;
  private threads: Life[] = [];

  constructor(settings: Settings, life: Life, send: (report: ThreadReport) => void) {
    super(settings, life);
    this.alone = settings.replay!.alone === true;
    this.recordedPeers = this.alone || settings.remote ? new RecordedPeers(this) : undefined;
    this.lookups = new LookupReader(logPath(settings.directory, life, 'lookups'), this);
    this.cursor = new ReplayCursor(settings, life, this, send);
    this.log = this.cursor.log;
  }

  override start(): void {
    this.prepareNext();
  }

  override loaded(): void {
    this.cursor.loading = false;
    this.progress?.wake();
  }

  override expectThreads(): void {
    this.threads = poolLives(this, this.life.rank);
    for (const life of this.threads) this.cursor.announce(life);
  }

  override async threadsSpent(): Promise<void> {
    while (this.marks && this.marks.spent < this.threads.length)
      await new Promise((resolve) => setTimeout(resolve, THREADS_POLL_MS));
  }

  get owesTurn(): boolean {
    const type = this.peek();
    return type >= Sym.Message && type <= Sym.Refusal;
  }

  takes(): boolean {
    return false;
  }

  offer(turn: Turn): void {
    if (turn.cause === HIDDEN) this.hiddenTurns.push(turn);
    else this.offered.set(turn.cause, turn);
  }

  next(): Turn | undefined {
    if (this.hiddenTurns.size > 0) return this.hiddenTurns.shift();
    if (this.concluding !== undefined) return this.takeOffered(this.concluding);
    if (this.holding !== undefined) return undefined;
    const type = this.peek();
    if (type === Sym.Message || type === Sym.Task) return this.nextFrame(type);
    return type === Sym.Turn || type === Sym.Refusal ? this.nextEnd(type) : undefined;
  }

  override attach(progress: Driven): void {
    super.attach(progress);
    if (!progress.transport.isolated) this.cursor.job = progress;
  }

  detach(): void {
    this.offered.clear();
    this.hiddenTurns = new Fifo();
    this.shadows.clear();
  }

  override begin(operation: Operation<unknown>): void {
    super.begin(operation);
    const { ordinal } = operation;
    this.pending.add(operation, this.isNearAnEnd);
    operation.watch(() => this.offered.delete(HIDDEN - ordinal));
  }

  override act(action: LoggedAction): void {
    super.act(action);
    this.hasFailed ||= action === LoggedAction.Failure;
  }

  override takesDirectly(receive: Operation<unknown>): boolean {
    if (this.peek() !== Sym.Taken) return false;
    const source = this.unpack(this.log.value);
    // Lets a divergence report name this receive, if it does not match the recorded message.
    this.pending.add(receive, this.isNearAnEnd);
    this.isTaking = true;
    this.progress!.stepUntil(() => this.offered.has(source));
    this.isTaking = false;
    this.takeOffered(source)!.take();
    return (this.hasTaken = true);
  }

  override atOnce(): boolean {
    if (!this.hasTaken) return super.atOnce();
    this.hasTaken = false;
    return true;
  }

  /**
   * Call when a collective has begun. Finishes it now if the recorded collective finished within
   * its call.
   */
  concludeDirectly(operation: Operation<unknown>): boolean {
    if (this.peek() !== Sym.Concluded) return false;
    this.concluding = HIDDEN - this.operations;
    try {
      this.progress!.stepUntil(() => operation.finished);
    } finally {
      this.concluding = undefined;
    }
    return true;
  }

  allows(): boolean {
    return false;
  }

  allowsRefusal(): boolean {
    return false;
  }

  receiving(frame: Frame): void {
    if (this.causeOf(frame) === HIDDEN) return;
    unmute();
    this.pass(frame.time);
    this.refresh();
  }

  overhear(): void {}

  givesUp(operation: Operation<unknown>): boolean {
    this.release();
    if (this.owesTurn) return false;
    if (this.peek() === Sym.Action && this.log.value === LoggedAction.WouldBlock) return true;
    this.cursor.refuse(`a wait() for ${operation.describe()}`);
  }

  beforeSleep(): number {
    this.cursor.beat(true);
    return HEARTBEAT_MS;
  }

  rested(): void {}

  conclude(outcome: Outcome, hasRemote: boolean): Outcome {
    const isDirect = this.concluding !== undefined;
    if (!isDirect && this.peek() !== Sym.Jump) this.cursor.refuse('the end of a collective');
    this.pass(this.time + unzigzag(this.log.value));
    if (isDirect) return outcome;
    if (this.alone || hasRemote) outcome = this.recordedOutcome(this.recordedPeers!);
    else if (this.settings.hasData) this.recordedPeers?.outcome();
    this.digest(outcome[1]);
    this.refresh();
    return outcome;
  }

  happen(callback: number, action: () => void): void {
    this.working.delete(callback);
    this.callbacksReady.set(callback, action);
    if (this.log.type === Sym.Callback) this.scheduleCallback();
  }

  forget(callback: number): void {
    this.callbacksReady.delete(callback);
  }

  describeNext(): string | undefined {
    if (this.log.type === Sym.Input) return `a call of ${this.inputNames[this.log.value]}`;
    const what = this.nextOperation?.describe();
    return what ? `the ${this.log.type === Sym.Turn ? 'end' : 'failure'} of ${what}` : undefined;
  }

  describeWaits(): string[] {
    return this.pending.describe();
  }

  isBusy(): boolean {
    if (this.receiver?.isPulling) return true;
    const isCallback = this.log.gap === 0 && this.log.type === Sym.Callback;
    return this.holding !== undefined || (isCallback && this.working.has(this.nextCallback));
  }

  isHeldBack(): boolean {
    const isLine = this.log.gap === 0 && this.log.type === Sym.Output;
    return isLine || this.nextOperation?.force !== undefined;
  }

  allowBypass(): void {
    this.bypassesLeft = this.lastBypasses *= 8;
    this.progress?.wake();
  }

  onBeat(): void {
    if (!this.hasFailed) return;
    // A rank that has failed keeps its links for the others, and so would never end by itself.
    if (this.cursor.isSpent) this.cursor.freeze();
    if (this.peek() !== Sym.Callback && this.holding === undefined) process.exit();
  }

  override started(callback: number, action: LoggedAction): void {
    // Joining and leaving a job wait for other ranks, which report their own progress.
    if (action !== LoggedAction.Job) this.working.add(callback);
  }

  protected released(): void {
    this.scheduleCallback();
  }

  /** The operation that the next turn finishes or fails, if there is one. */
  private get nextOperation(): Operation<unknown> | undefined {
    const { gap, type, value } = this.log;
    if (gap > 0 || (type !== Sym.Turn && type !== Sym.Refusal)) return undefined;
    return this.pending.get(this.lastTurn + unzigzag(value));
  }

  private get isNearAnEnd(): boolean {
    const { time, log, cursor } = this;
    return Math.min(time, log.extent.time - time, cursor.until - time) < SITED_EVENTS;
  }

  private get nextCallback(): number {
    return this.lastCallback + unzigzag(this.log.value);
  }

  protected prepareNext(): void {
    const { log } = this;
    if (log.gap > 0) return;
    if (log.type === Sym.TaskId) this.askForTask();
    else if (log.type === Sym.Name) this.takeName();
    else if (log.type === Sym.Check) {
      this.check = log.value;
      log.next();
    }
    const type = log.gap === 0 ? log.type : Sym.Blob;
    if (type >= Sym.Message && type <= Sym.Refusal) this.progress?.wake();
    else if (type === Sym.Callback || type === Sym.Output) this.scheduleCallback();
    else if (type === Sym.End) this.reachEnd();
  }

  private takeName(): void {
    const { log } = this;
    log.next();
    if (log.type !== Sym.Blob) return;
    this.inputNames.push(new TextDecoder().decode(log.blob));
    log.next();
  }

  private reachEnd(): void {
    this.checkEnd();
    // The report comes first, since this thread may be killed as soon as it is marked.
    this.cursor.reportSpent();
    if (this.life.thread !== 0) this.marks!.markSpent(this.life.thread);
  }

  private askForTask(): void {
    const { log } = this;
    const step = unzigzag(log.value);
    log.next();
    if (log.type !== Sym.Task) return;
    const source = this.unpack(log.value);
    const id = (this.lastTasks.get(source) ?? 0) + step;
    this.lastTasks.set(source, id);
    this.tasks?.want(source, id);
  }

  private nextFrame(type: number): Turn | undefined {
    const source = this.unpack(this.log.value);
    if (this.isAway(source)) {
      // The pool would have held a task back until now.
      if (this.cursor.loading) return undefined;
      const { recordedPeers } = this;
      const frame =
        type === Sym.Task
          ? recordedPeers!.task(source, this.lastTasks.get(source)!)
          : recordedPeers!.message(source);
      if (!frame) this.cursor.diverge('a message in the recorded data', 'none');
      return { cause: source, take: () => this.progress!.dispatcher.deliver(frame) };
    }
    return this.takeOffered(type === Sym.Task ? addressOf(this.life.rank, POOL_THREAD) : source);
  }

  private takeOffered(cause: number): Turn | undefined {
    const turn = this.offered.get(cause);
    this.offered.delete(cause);
    return turn;
  }

  private nextEnd(type: number): Turn | undefined {
    const operation = this.nextOperation ?? this.cursor.refuse('that it is not under way');
    const { ordinal, play, force } = operation;
    const cause = HIDDEN - ordinal;
    const offered = this.offered.get(cause);
    if (type === Sym.Turn && !offered && !play) {
      if (!force || this.bypassesLeft === 0) return undefined;
      this.bypassesLeft--;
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

  private recordedOutcome(recordedPeers: RecordedPeers): Outcome {
    // No outcome is recorded if the rank died at this point.
    return toOutcome(recordedPeers.outcome() ?? this.cursor.freeze(), this.revive);
  }

  private scheduleCallback(): void {
    if (this.isCallbackScheduled) return;
    this.isCallbackScheduled = true;
    setImmediate(() => {
      this.isCallbackScheduled = false;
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
