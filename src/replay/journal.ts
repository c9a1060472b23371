// What recording and replay have in common. Both see the same events in the same order: one writes
// each down, and the other checks it against the log or takes its outcome from there.
import type { Outcome } from '../base/outcome.js';
import type { Signature } from '../collectives/signature.js';
import {
  clearTimeout,
  drainMicrotasks,
  setImmediate,
  setInterval,
  setTimeout,
} from '../core/clock.js';
import type { Direct } from '../core/direct.js';
import { LoggedAction, type Driven, type Ordering } from '../core/hooks.js';
import type { Operation } from '../core/request.js';
import { ChoicePoint, type Turn, HIDDEN } from '../core/scheduler.js';
import type { Transport } from '../core/transport.js';
import type { Receiver } from '../p2p/receiver.js';
import type { TaskSource } from '../threads/hooks.js';
import { malformed } from '../wire/bytes.js';
import {
  type Address,
  addressOf,
  type Frame,
  POOL_MANAGER_THREAD,
  Kind,
  POOL_THREAD,
  rankOf,
  threadOf,
} from '../wire/frame.js';
import type { Revive } from '../wire/tags.js';
import { Digest } from './digest.js';
import { CLOCKS, Fact, NAME_CLASSES, Sym, symbolOfSend } from './log/symbols.js';
import type { Lookups } from './lookups.js';
import type { WindowShadow } from './window-shadow.js';
import { unmute } from './mute.js';
import { Order, ORDER_BYTES, type Use } from '../engine/order.js';
import type { PoolMarks } from './pool-marks.js';
import type { Life } from './recording.js';

/** The settings that every thread of a job shares. They must survive JSON. */
export interface Settings {
  readonly directory: string;
  readonly size: number;
  /** Whether the contents of all messages are kept. */
  readonly hasData?: boolean;
  /** Whether the results of Node's I/O are kept, and not only the order of events. */
  readonly hasInputs?: boolean;
  /** How many ranks are remote. They are the last ones. */
  readonly remote?: number;
  readonly replay?: ReplaySettings;
  readonly explore?: ExploreSettings;
}

export interface ExploreSettings {
  readonly seed: number;
  readonly run: number;
  /** About how many events the busiest thread has, as far as is known. */
  readonly events: number;
  /** The longest that anything may be held back, in milliseconds. */
  readonly maxDelay: number;
  /** The durations of the program's timers in the runs so far, in milliseconds. */
  readonly durations: readonly number[];
  /** Whether all ranks can map one TimeBoard, which virtual time needs. */
  readonly isOnOneHost: boolean;
}

export interface ReplaySettings {
  readonly format: number;
  /** The directories in which the recorded run started, and in which this one does. */
  readonly cwds: readonly [recorded: string, live: string];
  /**
   * For each rank that ran in a staged copy of the project, the directory that replaces `cwds[0]`.
   */
  readonly stagedCwds?: Readonly<Record<string, string>>;
  /**
   * The folder in which the ranks mark the files that they create. Without it they may write any
   * file.
   */
  readonly createdFiles?: string;
  readonly until?: number;
  readonly alone?: boolean;
  /** The seed of random pauses. */
  readonly delays?: number;
  /** The rank that a debugger is attached to. */
  readonly inspect?: number;
}

/**
 * The origin of a callback from the event loop. An explored run may delay callbacks of these kinds.
 */
export type CallbackSource = 'timer' | 'io';

export type LiveTimer = Record<'ref' | 'unref' | 'refresh' | 'close', () => unknown>;

// An import that takes this long without an event is probably waiting for a turn.
const MAX_HOLD_MS = 10_000;

export abstract class Journal implements Ordering {
  /** This thread's Lamport clock. */
  time = 0;
  /** A number that no other thread of the job has. */
  readonly identity: number;
  readonly isFormat1: boolean;
  /**
   * True between the logging of a collective's call and the creation of its operation, if it gets
   * one.
   */
  hasLoggedCollective = false;
  /** How many times `run` has been called. */
  job: number;
  /** The state shared with the rank's other threads. Set while the rank has a pool. */
  marks: PoolMarks | undefined = undefined;
  /** Whether this thread may be killed now. */
  killable = false;
  /** Where this thread gets its tasks. Set only on a pool thread. */
  tasks: TaskSource | undefined = undefined;
  /** Set once this thread has joined a job. */
  receiver: Receiver | undefined = undefined;
  readonly revive: Revive = (type, state) => {
    if (!this.receiver) throw malformed();
    return this.receiver.revive(type, state);
  };
  /** The shadows of the windows that a remote rank is a member of. */
  readonly shadows = new Set<WindowShadow>();
  /** How many sockets, children and the like of the program's are open. */
  openSources = 0;
  /** Counts the starts and the ends of `external`. */
  externals = 0;
  /**
   * Told what this thread prints. It and `onExit` are set only if no launcher of ours hashes the
   * output.
   */
  onOutput: ((descriptor: number, data: unknown, encoding?: BufferEncoding) => void) | undefined =
    undefined;
  onExit: (() => unknown) | undefined = undefined;
  protected readonly digested: Digest;
  protected progress: Driven | undefined = undefined;
  /**
   * Set while an import is under way, during which no other turn is taken. The timer ends that hold
   * if nothing else does.
   */
  protected holding: NodeJS.Timeout | undefined = undefined;
  // The log holds differences. These fields are the previous values that they are relative to.
  protected sinceLate = 0;
  protected lastTurn = 0;
  protected lastCallback = 0;
  protected lastLine = 0;
  protected readonly lastTasks = new Map<Address, number>();
  protected readonly readings = new Float64Array(CLOCKS);
  protected operations = 0;
  private callbacks = 0;
  private readonly importing = new Set<string>();
  /** Orders the lines of output while the rank has no pool. */
  private readonly ownOutput = new Order(new ArrayBuffer(ORDER_BYTES), 0);

  constructor(
    readonly settings: Settings,
    readonly life: Life,
  ) {
    this.identity = 1 + addressOf(life.rank, life.thread) + life.generation * 2 ** 30;
    this.job = life.job;
    this.isFormat1 = settings.replay?.format === 1;
    this.digested = new Digest(this.isFormat1);
  }

  abstract readonly isReplaying: boolean;
  abstract readonly owesTurn: boolean;
  abstract readonly lookups: Lookups;
  /** Whether this rank is replayed without the others. */
  abstract readonly alone: boolean;
  /** The logical time to put on a frame that is not a message, such as a step of a collective. */
  abstract readonly latest: number;

  abstract takes(source: Address): boolean;
  abstract offer(turn: Turn): void;
  abstract next(): Turn | undefined;
  abstract answer<T extends boolean | number>(choicePoint: ChoicePoint, live: T): T;
  abstract detach(progress: Driven): void;
  abstract atOnce(live: boolean): boolean;
  abstract allows(operation: Operation<unknown>): boolean;
  abstract allowsRefusal(operation: Operation<unknown>, error: unknown): boolean;
  abstract receiving(frame: Frame): void;
  abstract overhear(frame: Frame): void;
  abstract givesUp(operation: Operation<unknown>): boolean;
  abstract beforeSleep(): number;
  abstract rested(): void;

  /** Logs or checks an event that has no symbol: the log only counts such events. */
  abstract quiet(): void;
  /**
   * Logs or checks an event that must be the same in every run. `detail` goes into the report if it
   * is not.
   */
  abstract note(type: number, value: number, detail?: string): void;
  /** Records or replays a reading, in whole units, of one of the clocks in `ClockName`. */
  abstract readClock(clock: number, read: () => number): number;
  /** Gives a copy of what `read` gave in the recorded run. */
  abstract fact<T>(name: number, read: () => T): T;
  /** Records or replays the outcome of `live`, which may be something that was thrown. */
  abstract outcome(name: number, live: () => Outcome): Outcome;
  /**
   * Logs or checks a call of one of Node's I/O functions. `subject` is the file, host or command.
   */
  abstract call(name: string, subject?: string): void;
  /** Gives a copy of what I/O gave in the recorded run. In a replay `live` is undefined. */
  abstract result(live: Outcome | undefined): Outcome;
  /** Warns, while recording, that the program uses something that the recording cannot keep. */
  abstract unrecorded(source: string, advice?: string): void;

  /** Performs `action` as the next use of something that threads share. */
  abstract touch<T>(order: Order, action: () => T): T;
  /**
   * Like `touch`, for a use that may fail, such as a try for a lock. A failure takes no place in
   * the order. `take` gets `due` if the recorded attempt succeeded. With a `waiter`, only success
   * is an event, and it is logged as the waiter's turn.
   */
  abstract attempt(
    order: Order,
    take: (due: boolean) => boolean,
    waiter?: Operation<unknown>,
  ): boolean;
  /**
   * Logs or checks a use that another host performs. `perform` returns the preceding use, or
   * undefined if it fails.
   */
  abstract touchRemote(perform: (by: Use) => Use | undefined): boolean;
  /**
   * Writes a line of output in its order among those of the rank's threads. This is not an event.
   */
  abstract print<T>(write: () => T): T;
  /** Call in the turn that ends a collective. Returns the outcome to finish the collective with. */
  abstract conclude(outcome: Outcome, hasRemote: boolean): Outcome;

  /**
   * Says that the callback with this number is ready, so that `action` runs as a turn. Call it
   * directly from the event loop, and not within another turn.
   */
  abstract happen(callback: number, action: () => void, source?: CallbackSource): void;
  /** Says that a callback will not be called after all. */
  abstract forget(callback: number): void;
  /** Logs or checks the thread's last event. With `lasting`, the whole process exits too. */
  abstract exit(code: number, lasting: boolean): void;
  /** Called when an import no longer holds back other turns. */
  protected abstract released(): void;

  /** Call once, when `marks` and `tasks` are set. */
  start(): void {}

  /** Called once the program's modules have loaded. */
  loaded(): void {}

  /** Called as the rank's pool starts. */
  expectThreads(): void {}

  /** In a replay, resolves once the rank's pool threads have reached the ends of their logs. */
  async threadsSpent(): Promise<void> {}

  /** Ends a replay that has met what the recorded run did not. */
  differ(_expected: string, _found: string): void {}

  /** Closes the log. Later events are not recorded. */
  close(): void {}

  /** Called once the job's links are closed. */
  left(): void {}

  attach(progress: Driven): void {
    this.progress = progress;
  }

  begin(operation: Operation<unknown>): void {
    operation.status.ordinal = ++this.operations;
  }

  act(action: LoggedAction): void {
    this.note(Sym.Action, action);
  }

  directFor(_transport: Transport): Direct | undefined {
    return undefined;
  }

  takesDirectly(_receive: Operation<unknown>): boolean {
    return false;
  }

  logCollective({ name }: Signature): void {
    if (this.isFormat1) this.digest(name);
    else this.digested.addName(name);
    this.act(name.startsWith('window') ? LoggedAction.Window : LoggedAction.Collective);
  }

  timeoutSet(_milliseconds: number): void {}

  polled(): void {
    this.quiet();
  }

  digest(value: unknown): void {
    this.digested.add(value);
  }

  /** In a replay: the directory in which this rank started when it was recorded, and the one now. */
  get cwds(): ReplaySettings['cwds'] {
    const { cwds, stagedCwds } = this.settings.replay!;
    return [stagedCwds?.[this.life.rank] ?? cwds[0], cwds[1]];
  }

  isRemote(rank: number): boolean {
    return rank >= this.settings.size - (this.settings.remote ?? 0);
  }

  /** Whether this is a replay in which the rank of `address` does not run. */
  isAway(address: Address): boolean {
    if (this.alone) return rankOf(address) !== this.life.rank;
    return this.isReplaying && this.isRemote(rankOf(address));
  }

  /** Call wherever this thread may have learnt that others have written to its parts of windows. */
  refresh(): void {
    if (this.shadows.size === 0) return;
    for (const shadow of this.shadows) this.refreshShadow(shadow);
  }

  /** Records what others have written to the memory of `shadow`, or writes it there in a replay. */
  refreshShadow(shadow: WindowShadow): void {
    if (!this.answer(ChoicePoint.Written, !this.isReplaying && shadow.differs())) return;
    const changes = this.fact(Fact.Part, () => shadow.takeChanges());
    if (this.isReplaying) shadow.apply(changes);
  }

  causeOf(frame: Frame): number {
    const { kind, source } = frame;
    if (kind === Kind.FlushMarker || threadOf(source) === POOL_MANAGER_THREAD) return HIDDEN;
    if (this.life.thread === 0) return source;
    if (this.tasks?.isStale(frame)) return HIDDEN;
    // A task comes by way of the pool, in no order with its spawner's other frames.
    return kind === Kind.Spawn ? addressOf(this.life.rank, POOL_THREAD) : source;
  }

  /** Gives the stamp of a message that is about to leave. Call `sent` once it has. */
  abstract sending(
    to: Address,
    kind: Kind,
    key: number,
    argument: number,
    check: number,
    value: unknown,
  ): number;
  abstract sent(kind: Kind, key: number, argument: number, value: unknown): void;

  /** Gives the number of a callback from the event loop that is to be a turn. */
  expect(action: LoggedAction): number {
    this.act(action);
    return this.newCallback();
  }

  /** Numbers a callback for which an event has been logged already. */
  newCallback(): number {
    return ++this.callbacks;
  }

  /** Starts a timer of the program's, while recording. */
  startTimer(action: () => void, delay: number | undefined, repeats: boolean): LiveTimer {
    return (repeats ? setInterval : setTimeout)(action, delay);
  }

  /** Runs `start`, and settles in a turn with its outcome, which `conclude` may replace. */
  inOrder<T>(
    action: LoggedAction,
    start: () => Promise<T>,
    conclude = (live: Outcome): Outcome => live,
  ): Promise<T> {
    const callback = this.expect(action);
    return new Promise((resolve, reject) => {
      const settle = (live: Outcome): void => {
        const [thrown, value] = conclude(live);
        (thrown ? reject : resolve)(value as T);
      };
      const source = action === LoggedAction.Io ? 'io' : undefined;
      const arrive = (thrown: boolean) => (value: unknown) =>
        void setImmediate(() => this.happen(callback, () => settle([thrown, value]), source));
      this.started(callback, action);
      start().then(arrive(false), arrive(true));
    });
  }

  /**
   * Orders a dynamic import. A module runs as soon as it has loaded, at a moment that cannot be
   * controlled, so no turn is taken between the start of the import and that moment.
   */
  importInOrder<T>(specifier: string, load: () => Promise<T>): Promise<T> {
    const { importing } = this;
    const callback = this.expect(LoggedAction.Import);
    const start = (): Promise<T> => {
      // A module that is being imported has run up to an `await`, which a turn may have to end.
      if (importing.has(specifier)) return load();
      importing.add(specifier);
      const holding = (this.holding = setTimeout(() => this.release(), MAX_HOLD_MS).unref());
      return load().finally(() => this.holding === holding && this.release());
    };
    const conclude = (live: Outcome): Outcome => (importing.delete(specifier), live);
    return new Promise((resolve) => {
      setImmediate(() =>
        this.happen(callback, () => resolve(this.inOrder(LoggedAction.Import, start, conclude))),
      );
    });
  }

  /** Lets turns be taken again, once the modules of an import have begun to run. */
  release(): void {
    if (this.holding === undefined) return;
    clearTimeout(this.holding);
    this.holding = undefined;
    this.released();
    this.progress?.wake();
  }

  protected digestMessage(kind: Kind, key: number, argument: number, value: unknown): void {
    const { digested } = this;
    digested.addNumber(key);
    if (kind === Kind.PortMessage) digested.addNumber(argument);
    digested.add(value, kind === Kind.Spawn || kind === Kind.Result);
  }

  protected noteSend(to: Address, kind: Kind, key: number, detail?: string): number {
    this.guard();
    this.note(symbolOfSend(kind), this.valueOfSend(to, key), detail);
    return this.time;
  }

  protected valueOfSend(to: Address, key: number): number {
    return this.pack(to) * NAME_CLASSES + (key & (NAME_CLASSES - 1));
  }

  /** Says that real asynchronous work has begun, whose end is the callback with this number. */
  started(_callback: number, _action: LoggedAction): void {}

  protected get output(): Order {
    return this.marks?.output ?? this.ownOutput;
  }

  protected runCallback(action: () => void): void {
    unmute();
    this.refresh();
    action();
    drainMicrotasks?.();
  }

  /** Encodes an address for the log, so that those used most become small numbers. */
  protected pack(address: Address): number {
    const thread = threadOf(address);
    return rankOf(address) + (thread === POOL_THREAD ? 0 : thread * this.settings.size);
  }

  protected unpack(packed: number): Address {
    const { size } = this.settings;
    return addressOf(packed % size, Math.floor(packed / size));
  }

  /**
   * Keeps this thread from being killed until `unguard`, so that a logged event also takes place.
   */
  protected guard(): void {
    if (this.killable) this.marks!.enter(this.life.thread);
  }

  unguard(): void {
    if (this.killable) this.marks!.leave(this.life.thread);
  }
}
