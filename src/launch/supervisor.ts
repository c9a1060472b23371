import { counted, messageOf } from '../base/errors.js';
import type { LongWaits } from '../deadlock/long-waits.js';
import type { WaitSnapshot } from '../deadlock/wait-snapshot.js';
import { now } from '../core/clock.js';
import type { Collector } from '../trace/collector.js';
import { type Child, whyUnstarted } from './child.js';
import { STATUS_REQUEST, type ForwardedSignal, isUserSignal, type Report } from './control.js';
import { Merger } from './output.js';
import type { Cause } from './cause.js';
import type { Plan } from './plan.js';
import { recordingFiles } from './recording.js';
import { exitCodeOf, SignalLedger } from './signals.js';
import { type RankExit, type StartOptions, Starter } from './starter.js';

// A rank that has reported its failure may still be running its `finally` blocks.
const FAILED_RANK_GRACE_MS = 250;
const KILL_AFTER_MS = 1000;
// A lost connection is only a symptom, so the supervisor waits this long to learn its cause.
const SYMPTOM_WAIT_MS = 500;
const SNAPSHOTS_WAIT_MS = 1000;
// Ranks that wait send the last of their trace this often.
const TRACE_GRACE_MS = 400;

export interface JobOutcome {
  readonly cause: Cause | undefined;
  /** What each rank's `main` returned, encoded. */
  readonly results: readonly (string | undefined)[];
  /** Whether any rank has come to `run`. */
  readonly hasBegun: boolean;
}

/** Starts the ranks of a job, introduces them, and ends them all when one fails. */
export class Supervisor {
  readonly outcome: Promise<JobOutcome>;
  /** Called when a rank listens for a signal. */
  onListener: ((signal: ForwardedSignal) => void) | undefined = undefined;
  private readonly signals: SignalLedger;
  private readonly processes = new Map<number, Child>();
  private readonly starter: Starter;
  private readonly output: { stdout: Merger; stderr: Merger };
  private readonly results: (string | undefined)[] = [];
  /** The ranks that wait for the others, with what each has to tell them. */
  private readonly gathered = new Map<number, unknown>();
  private readonly inJob = new Set<number>();
  /** The ranks that have failed only because they lost a peer. */
  private readonly lostPeer = new Set<number>();
  private readonly gone = new Set<number>();
  private readonly warnings = new Set<string>();
  private readonly timers: NodeJS.Timeout[] = [];
  private since = now();
  private running = 0;
  private starting = true;
  private stopping = false;
  private isOver = false;
  private hasBegun = false;
  private cause: Cause | undefined;
  /** The cause to report if no better one turns up. */
  private fallback: Cause | undefined;
  private interrupts = 0;
  private trace: Collector | undefined;
  private readonly onSnapshots = new Set<
    (rank: number, snapshots: readonly WaitSnapshot[]) => void
  >();
  private longWaits: Promise<LongWaits> | undefined;
  private resolve!: (outcome: JobOutcome) => void;

  constructor(
    private readonly plan: Plan,
    private readonly options: StartOptions,
  ) {
    const merger = (target: Plan['stdout']): Merger =>
      new Merger(target, plan.ranks === 1 || Reflect.get(target, 'isTTY') === true);
    const stdout = merger(plan.stdout);
    this.signals = new SignalLedger(plan.graceMs);
    this.output = { stdout, stderr: plan.stderr === plan.stdout ? stdout : merger(plan.stderr) };
    this.starter = new Starter(plan, options, this.output, {
      report: (rank, report) => this.take(rank, report),
      ended: (rank, ending) => this.ended(rank, ending),
      signalled: (signal) => this.passOn(signal),
      hostLost: (text, hasStarted) =>
        this.stop({ kind: hasStarted ? 'failed' : 'unstarted', text, exitCode: 1 }),
    });
    this.outcome = new Promise((resolve) => (this.resolve = resolve));
    if (plan.replayMonitor) {
      plan.replayMonitor.onVerdict = (cause) => this.stop(cause);
      plan.replayMonitor.onNotice = (text) => this.say(text);
    }
    void this.start();
  }

  /** Ends the job, unless it is ending already. */
  stop(cause: Cause): void {
    if (this.stopping) return;
    this.stopping = true;
    this.cause = cause;
    this.starter.dismiss(`the job has ended: ${cause.text}`);
    if (this.trace) this.after(TRACE_GRACE_MS, () => this.endRanks(cause));
    else this.endRanks(cause);
  }

  private endRanks(cause: Cause): void {
    // The ranks of a replay have nothing to clean up that they did not in the recorded run.
    if (this.plan.replayMonitor) return this.signalAll('SIGKILL');
    this.processes.forEach((process, rank) => {
      const terminate = (): unknown =>
        this.signals.graceLeft(rank) > 0 || process.signal('SIGTERM');
      if (rank === cause.rank) this.after(FAILED_RANK_GRACE_MS, terminate);
      else terminate();
    });
    this.after(KILL_AFTER_MS, () => {
      for (const rank of this.processes.keys()) this.killAfterGrace(rank);
      const left = Math.max(...this.living().map((rank) => this.signals.graceLeft(rank)));
      if (left > 0 && (this.signals.ending ?? 'SIGINT') === 'SIGINT') {
        const why = cause.text.split('\n', 2).join(' ');
        this.say(
          `${why} Ranks that were signalled have ${Math.ceil(left / 1000)} s left to end in. Ctrl-C kills them.`,
        );
      }
    });
  }

  private killAfterGrace(rank: number): void {
    const left = this.signals.graceLeft(rank);
    if (left > 0) this.after(left, () => this.killAfterGrace(rank));
    else this.processes.get(rank)!.signal('SIGKILL');
  }

  private living(): number[] {
    return [...this.processes.keys()].filter((rank) => !this.gone.has(rank));
  }

  /**
   * Passes on a signal that the launcher or an agent has got. The ranks may handle Ctrl-C and go on,
   * until a second one. After SIGTERM or SIGHUP they have the grace period to end in.
   */
  passOn(signal: ForwardedSignal): void {
    const { signals, plan } = this;
    if (isUserSignal(signal)) return this.passToListeners(signal);
    if (this.isOver || !signals.isNew(signal)) return;
    const isKill = signal === 'SIGINT' && (++this.interrupts > 1 || this.stopping);
    if (isKill) this.signalAll('SIGKILL');
    if (isKill || plan.replayMonitor || this.starting) return this.stop(stoppedBy(signal));
    const isFirst = signals.ending === undefined || signals.ending === 'SIGINT';
    if (isFirst) signals.ending = signal;
    this.processes.forEach((process, rank) => {
      if (isFirst) signals.startGrace(rank);
      process.forward?.(signal === 'SIGHUP' && !signals.listens(rank, signal) ? 'SIGTERM' : signal);
    });
    if (isFirst && signal !== 'SIGINT') this.after(plan.graceMs, () => this.endGrace(signal));
  }

  /** Passes a signal only to the ranks that listen for it. The job goes on. */
  passToListeners(signal: ForwardedSignal): void {
    // A replay has the signals of the recorded run.
    if (this.plan.replayMonitor || !this.signals.isNew(signal)) return;
    for (const rank of this.living().filter((each) => this.signals.listens(each, signal))) {
      if (!this.signals.ending) this.signals.startGrace(rank);
      this.processes.get(rank)!.forward?.(signal);
    }
  }

  private endGrace(signal: ForwardedSignal): void {
    const ranks = counted(this.living().length, 'rank');
    const text = `stopped by ${signal}. The grace period of ${this.plan.graceMs / 1000} s has ended with ${ranks} still running; --grace sets it.`;
    const cause = { ...stoppedBy(signal), text };
    this.stop(cause);
    if (this.cause!.kind === 'stopped') this.cause = cause;
    this.signalAll('SIGKILL');
  }

  private say(text: string): void {
    this.output.stderr.endLine();
    this.plan.stderr.write(`inuk: ${text}\n`);
  }

  /**
   * Asks each living rank for the wait snapshots of its threads. A rank that does not answer soon
   * has undefined.
   */
  async snapshots(): Promise<Map<number, readonly WaitSnapshot[] | undefined>> {
    const heard = new Map<number, readonly WaitSnapshot[]>();
    const ranks = this.living();
    await new Promise<void>((resolve) => {
      const finish = (): void => (this.onSnapshots.delete(hear), resolve());
      const hear = (rank: number, snapshots: readonly WaitSnapshot[]): unknown =>
        heard.set(rank, snapshots).size === ranks.length && finish();
      this.after(SNAPSHOTS_WAIT_MS, finish);
      this.onSnapshots.add(hear);
      for (const rank of ranks)
        if (this.inJob.has(rank)) this.processes.get(rank)!.command(JSON.stringify(STATUS_REQUEST));
    });
    return new Map(ranks.map((rank) => [rank, heard.get(rank)]));
  }

  private async start(): Promise<void> {
    const { trace } = this.plan;
    if (trace)
      this.trace = new (await import('../trace/collector.js')).Collector(
        trace,
        this.plan.spread?.hosts,
      );
    await this.starter
      .prepare()
      .catch((error: unknown) =>
        this.stop({ kind: 'unstarted', text: messageOf(error), exitCode: 2 }),
      );
    for (const rank of this.plan.started) {
      if (this.stopping) break;
      try {
        const started = await this.starter.start(rank);
        this.running++;
        this.processes.set(rank, started);
        if (this.stopping) started.signal('SIGKILL');
      } catch (error) {
        this.stop({ kind: 'unstarted', text: whyUnstarted(rank, error), exitCode: 1 });
      }
    }
    // node:crypto is loaded only now, since that takes 5 ms, in which the ranks can be starting.
    const secret = process.getBuiltinModule('node:crypto').randomBytes(16).toString('hex');
    const open = (): void => {
      this.since = now();
      for (const child of this.processes.values()) child.command(JSON.stringify(secret));
    };
    if (this.options.gate) void this.options.gate.then(open);
    else open();
    this.starting = false;
    this.finishIfOver();
  }

  private take(rank: number, report: Report): void {
    if (report.type === 'exchange') {
      if (this.plan.record && !this.hasBegun) recordingFiles().dropEarlier(this.plan.record);
      this.hasBegun = true;
      this.inJob.add(rank);
      this.gather(rank, report.value);
    } else if (report.type === 'leave') {
      this.results[rank] = report.result;
      if (this.gather(rank, null)) this.inJob.clear();
    } else if (report.type === 'replay') {
      this.plan.replayMonitor?.hear(rank, report.report);
    } else if (report.type === 'warning') {
      if (!this.warnings.has(report.text)) this.say(report.text);
      this.warnings.add(report.text);
    } else if (report.type === 'listens') {
      this.signals.setListeners(rank, report.signals);
      for (const signal of report.signals) this.onListener?.(signal);
    } else if (report.type === 'snapshots') {
      for (const hear of this.onSnapshots) hear(rank, report.snapshots);
    } else if (report.type === 'long-wait') {
      void this.lookForCycle();
    } else if (report.type === 'rows' || report.type === 'clock') {
      this.trace?.add(rank, report);
    } else if (report.type === 'failed' && report.code === 'ERR_DEADLOCK') {
      this.fail({ kind: 'deadlock', text: report.text, exitCode: 1, rank });
    } else if (report.type === 'lost') {
      const text = `rank ${rank}, which is remote, is lost: ${report.why}.`;
      this.fail({ kind: 'failed', text, exitCode: 1, rank });
    } else if (report.type === 'abort') {
      const text = `rank ${rank} aborted the job with exit code ${report.code}.`;
      this.fail({ kind: 'aborted', text, exitCode: report.code, rank });
    } else {
      const text = `rank ${rank} failed:\n${report.text}`;
      const cause: Cause = { kind: 'failed', text, exitCode: 1, rank, error: report.error };
      if (report.code !== 'ERR_PEER_LOST' || this.plan.replayMonitor)
        return this.failOverSignal(cause);
      this.lostPeer.add(rank);
      this.fallback ??= cause;
      this.after(SYMPTOM_WAIT_MS, () => this.stop(cause));
    }
  }

  private async lookForCycle(): Promise<void> {
    // The last rank of a pool is an application, whose workers wait for it for as long as it likes.
    if (this.plan.embedder) return;
    this.longWaits ??= import('../deadlock/long-waits.js').then(
      ({ LongWaits }) =>
        new LongWaits(
          (answer) => void (this.stopping || this.snapshots().then(answer)),
          (text) => this.say(text),
        ),
    );
    (await this.longWaits).look();
  }

  private fail(cause: Cause): void {
    if (this.plan.replayMonitor) this.plan.replayMonitor.hold(cause);
    else this.stop(cause);
  }

  /**
   * Calls `fail`, or replaces a signal as the cause: a checkpoint that fails must be reported,
   * though the signal has ended other ranks.
   */
  private failOverSignal(cause: Cause): void {
    if (this.signals.ending && this.cause?.kind === 'stopped') this.cause = cause;
    else this.fail(cause);
  }

  /**
   * Collects a rank's value, and sends all values to all ranks once each has given one. Returns
   * whether this rank was the last.
   */
  private gather(rank: number, value: unknown): boolean {
    const { gathered, plan } = this;
    gathered.set(rank, value);
    this.checkNobodyIsMissing();
    if (gathered.size < plan.started.length || this.stopping) return false;
    // A rank that is replayed alone stands in for the others, whom it never calls.
    const values = Array.from({ length: plan.ranks }, (_, each) => gathered.get(each) ?? value);
    const line = JSON.stringify(values);
    gathered.clear();
    for (const process of this.processes.values()) process.command(line);
    return true;
  }

  private checkNobodyIsMissing(): void {
    const [rank] = this.gone;
    if (rank === undefined || this.gathered.size === 0 || this.lostPeer.size > 0) return;
    const text = `rank ${rank} exited without calling run, while other ranks wait for it there.`;
    this.fail(this.fallback ?? { kind: 'failed', text, exitCode: 1, rank });
  }

  private ended(rank: number, { code, signal, crashOutput }: RankExit): void {
    const failed = (text: string, exitCode: number): Cause => ({
      kind: 'failed',
      text: `rank ${rank} ${text}`,
      exitCode,
      rank,
    });
    const { ending } = this.signals;
    this.running--;
    this.gone.add(rank);
    this.plan.replayMonitor?.gone(rank);
    if (this.lostPeer.has(rank)) {
      // This rank's end follows from another's.
    } else if (crashOutput !== undefined) {
      this.fail(failed(`failed:\n${withoutNodeFrames(crashOutput)}`, 1));
    } else if (signal) {
      const cause = failed(`was killed by ${signal}.`, exitCodeOf(signal));
      const isOurs = ending && (signal === ending || (ending === 'SIGHUP' && signal === 'SIGTERM'));
      this.fail(isOurs ? stoppedBy(ending) : cause);
    } else if (this.inJob.has(rank) && code === 0 && ending && this.signals.graceLeft(rank) > 0) {
      this.fail(stoppedBy(ending));
    } else if (this.inJob.has(rank)) {
      this.failOverSignal(failed(`exited with code ${code} before the job had ended.`, code || 1));
    } else if (code !== 0) {
      const cause = failed(`exited with code ${code}.`, code!);
      // After the job, the others may finish what they are doing.
      if (this.results.length > 0 && !this.plan.replayMonitor) this.fallback ??= cause;
      else this.fail(cause);
    }
    this.checkNobodyIsMissing();
    this.finishIfOver();
  }

  private finishIfOver(): void {
    if (this.starting) return;
    const { ranks, gatewayOptions } = this.plan;
    const isLaunched = (rank: number): boolean => rank < ranks - (gatewayOptions?.count ?? 0);
    // Remote ranks are dismissed once all others have exited, since a tab may stay open for ever.
    if ([...this.processes.keys()].every((rank) => this.gone.has(rank) || !isLaunched(rank)))
      this.starter.dismiss('the job has ended.');
    if (this.running > 0) return;
    for (const timer of this.timers) clearTimeout(timer);
    this.stopping = this.isOver = true;
    const ending = this.plan.replayMonitor?.close();
    const cause = this.seal(this.cause ?? ending ?? this.fallback);
    this.starter.close(this.cause !== undefined);
    if (cause) this.output.stderr.endLine();
    this.plan.replayMonitor?.reviewOutput(this.starter.outputs, cause);
    this.resolve({ cause, results: this.results, hasBegun: this.hasBegun });
  }

  /** Finishes the recording and the trace. Gives the cause to report. */
  private seal(cause: Cause | undefined): Cause | undefined {
    const { record, started, spread } = this.plan;
    const isHere = started.map((rank) => !spread || spread.isHere(rank));
    const milliseconds = Math.round(now() - this.since);
    try {
      const kept = cause && { ...cause, error: undefined };
      if (record && cause && recordingFiles().restoreEarlier(record)) {
        this.plan.stderr.write(
          `inuk: the program did not start, so ${record} keeps its earlier recording.\n`,
        );
      } else if (record) {
        recordingFiles().dropEarlier(record);
        recordingFiles().endRecording(record, isHere, { cause: kept, milliseconds });
        for (const output of this.starter.outputs) output.save();
      }
      const notice = this.trace?.write();
      if (notice) this.plan.stderr.write(`inuk: ${notice}\n`);
      return cause;
    } catch (error) {
      return cause ?? { kind: 'failed', text: messageOf(error), exitCode: 1 };
    }
  }

  signalAll(signal: NodeJS.Signals): void {
    for (const process of this.processes.values()) process.signal(signal);
  }

  private after(milliseconds: number, action: () => void): void {
    this.timers.push(setTimeout(action, milliseconds));
  }
}

function stoppedBy(signal: ForwardedSignal): Cause {
  const text = signal === 'SIGINT' ? 'interrupted.' : `stopped by ${signal}.`;
  return { kind: 'stopped', text, exitCode: exitCodeOf(signal) };
}

function withoutNodeFrames(text: string): string {
  return text.replaceAll(/^(\s+at .*node:.*|Node\.js v.*)\n?/gm, '').trim();
}
