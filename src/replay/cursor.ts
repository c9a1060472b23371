// A thread's place in its log during a replay, and what it does when it cannot go on from there.
import { Site } from '../base/stack.js';
import { now, pause, setInterval } from '../core/clock.js';
import type { Driven } from '../core/hooks.js';
import { PollResult } from '../core/transport.js';
import type { Settings } from './journal.js';
import { LogReader } from './log/reader.js';
import { Sym } from './log/symbols.js';
import {
  HEARTBEAT_MS,
  Board,
  BOARD_FD,
  Cut,
  type StallReason,
  mapBoard,
  nameOf,
  type ReplayPosition,
  type ThreadReport,
} from './heartbeat.js';
import { seededRandom } from './random.js';
import { type Life, logPath } from './recording.js';
import { divergence, QUIET, wordingOf } from './wording.js';

// With --delays, one event in this many is delayed, mostly for a short time.
const EVENTS_PER_DELAY = 16;
const MAX_DELAY_MS = 8;
// After each this many pauses they become half as frequent, so that a long run still ends.
const DENSE_DELAYS = 16;

/** What the cursor needs from the Replayer that owns it. */
export interface CursorOwner {
  readonly time: number;
  /** Whether a receive waits, within its call, for the message that a direct call took. */
  readonly isTaking: boolean;
  /** Describes the symbol that is next. */
  describeNext(): string | undefined;
  /** The operations that are under way. */
  describeWaits(): string[];
  /** Whether real work is under way that the next symbol waits for. */
  isBusy(): boolean;
  /** Whether the next symbol is a line of output, or the end of a send that flow control holds back. */
  isHeldBack(): boolean;
  /** Lets the thread bypass what holds it back, after the launcher has found the job stalled. */
  allowBypass(): void;
  unguard(): void;
  /** Called at every heartbeat of a thread that waits in the event loop. */
  onBeat(): void;
  /** Checks the final hash. Called once the log has been consumed and the thread is idle. */
  checkEnd(): void;
}

export class ReplayCursor {
  readonly log: LogReader;
  until: number;
  /**
   * The job's progress engine. It must go on taking in frames while this thread is stopped, since
   * others depend on that.
   */
  job: Driven | undefined = undefined;
  /** True until the program's modules have loaded. */
  loading = true;
  private readonly beats: NodeJS.Timeout;
  private reported: ThreadReport['state'] = 'running';
  private lastBeat = now();
  private lastProgress = -1;
  private readonly board = mapBoard(BOARD_FD);
  private stalls = 0;
  private readonly random: (() => number) | undefined;
  private delays = 0;

  constructor(
    private readonly settings: Settings,
    private readonly life: Life,
    private readonly owner: CursorOwner,
    private readonly send: (report: ThreadReport) => void,
  ) {
    const { until, delays } = settings.replay!;
    this.log = new LogReader(logPath(settings.directory, life));
    this.until = until ?? Infinity;
    this.random =
      delays === undefined ? undefined : seededRandom([delays, life.rank, life.generation, 1]);
    this.report({ state: 'running' });
    this.beats = setInterval(() => (owner.onBeat(), this.beat(false)), HEARTBEAT_MS).unref();
  }

  get isSpent(): boolean {
    return this.log.type === Sym.End && this.log.gap === 0;
  }

  /** Call before an event that takes the clock to `time`. */
  reach(time: number): void {
    while (time > this.until) this.idle();
    if (this.random !== undefined) this.delay(this.random);
    if (this.reported === 'waiting') this.report({ state: 'running' });
  }

  /** Reports a pool thread that has yet to start. Once it has, it sends its own reports. */
  announce(life: Life): void {
    this.send({ thread: nameOf(life), state: 'unborn' });
  }

  reportSpent(): void {
    // Keeps the event loop alive, since the recorded thread did not exit by itself at this point.
    this.beats.ref();
    this.report({ state: 'spent', time: this.owner.time });
  }

  /**
   * Reports a divergence: `found` is not the next event of the log. Past the end of the log, the
   * thread only stops.
   */
  refuse(found: string): never {
    if (this.isSpent) this.freeze();
    this.diverge(this.expected(), found);
  }

  diverge(expected: string, found: string): never {
    const { rank, thread } = this.life;
    const { line } = new Site();
    const text = divergence(
      rank,
      thread,
      this.owner.time,
      expected,
      found + (line ? ` at ${line}` : ''),
    );
    // oxlint-disable-next-line no-debugger -- an attached debugger shows how it came to this
    debugger;
    this.report({ state: 'diverged', text });
    // Blocks instead of throwing, since the program might catch an error. The launcher ends the
    // job.
    for (;;) pause(Infinity);
  }

  /** Stops the program's code for good, but takes in frames until the launcher ends the job. */
  freeze(): never {
    // The event that the thread was about to perform never begins, so the thread may be killed.
    this.owner.unguard();
    for (;;) this.idle();
  }

  /**
   * Drains control frames and sends a heartbeat. Call it while waiting for something other than a
   * frame.
   */
  drain(): void {
    this.job?.drainControlFrames();
    this.beat(true);
  }

  /**
   * Sends a heartbeat. Call it often while the thread waits: with `blocked` within a call, and
   * without it from the event loop.
   */
  beat(blocked: boolean): void {
    const { owner, job, lastBeat } = this;
    if (blocked && now() - lastBeat < HEARTBEAT_MS) return;
    this.lastBeat = now();
    this.readBoard();
    const progress = owner.time + (job?.dispatcher.arrivals ?? 0);
    const isMoving =
      progress !== this.lastProgress || job?.transport.pollResult === PollResult.Moving;
    this.lastProgress = progress;
    if (this.isSpent) {
      if (this.reported === 'done') return;
      owner.checkEnd();
      this.report({ state: 'done', ...this.position(blocked) });
    } else if (isMoving || owner.isBusy()) {
      if (this.reported === 'waiting') this.report({ state: 'running' });
    } else {
      this.report({
        state: 'waiting',
        stallReason: this.stallReason(blocked),
        ...this.position(blocked),
      });
    }
  }

  private idle(): void {
    if (this.job) this.job.waitForProgress(HEARTBEAT_MS);
    else pause(HEARTBEAT_MS);
    this.beat(true);
  }

  /**
   * Reports an exiting rank as running, so that the wait for its process to end is not taken for a
   * stall.
   */
  finish(): void {
    this.report({ state: 'running' });
  }

  private report(report: DistributiveOmit<ThreadReport, 'thread'>): void {
    this.reported = report.state;
    this.send({ thread: nameOf(this.life), ...report });
  }

  private get awaitsTurn(): boolean {
    const { gap, type } = this.log;
    const isTurn = type >= Sym.Message && type <= Sym.Callback;
    return (
      gap === 0 && (isTurn || type === Sym.Jump || type === Sym.Concluded || this.owner.isTaking)
    );
  }

  private stallReason(blocked: boolean): StallReason | undefined {
    // Outside a job, nothing else would have kept the event loop alive.
    const mayGoOn = (): boolean =>
      !this.awaitsTurn && (this.job?.transport.loopHasOtherWork() ?? true);
    if (!blocked && (this.loading || mayGoOn())) return 'I/O';
    if (this.owner.isHeldBack()) return 'flow';
    return this.log.gap === 0 && this.log.type === Sym.Jump ? 'use' : undefined;
  }

  private expected(): string {
    const { gap, type, value } = this.log;
    if (gap > 0) return QUIET;
    return this.owner.describeNext() ?? wordingOf(type, value, this.settings.size);
  }

  private position(blocked: boolean): ReplayPosition {
    const line = blocked ? new Site().line : undefined;
    const waits = this.owner.describeWaits();
    const facts = [line && `is at ${line}`, waits.length > 0 && `waits for ${waits.join('; ')}`];
    const doing = facts.filter(Boolean).join(', and ') || 'waits for no operation';
    const { awaitsTurn } = this;
    return { time: this.owner.time, expected: this.expected(), doing, awaitsTurn };
  }

  private readBoard(): void {
    const { board } = this;
    const { rank, thread } = this.life;
    const stalls = Atomics.load(board, Board.Stalls);
    if (stalls > this.stalls && this.owner.isHeldBack()) this.owner.allowBypass();
    this.stalls = stalls;
    if (
      Atomics.load(board, Board.Cut) === Cut.Reached &&
      rank === this.settings.replay!.inspect &&
      thread === 0
    ) {
      // oxlint-disable-next-line no-debugger -- every thread is at the time that --until gave
      debugger;
      Atomics.store(board, Board.Cut, Cut.Passed);
    }
    if (Atomics.load(board, Board.Cut) === Cut.Passed) this.until = Infinity;
  }

  private delay(random: () => number): void {
    const rarity = EVENTS_PER_DELAY * 2 ** Math.floor(this.delays / DENSE_DELAYS);
    if (random() * rarity >= 1) return;
    this.delays++;
    pause(MAX_DELAY_MS * random() ** 3);
  }
}

type DistributiveOmit<T, K extends string> = T extends unknown ? Omit<T, K> : never;
