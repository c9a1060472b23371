// Decides how a replay ends. A failure does not end it, as it would a run: the other ranks first
// go as far as they went.
import { mkdirSync, rmSync } from 'node:fs';
import { clearInterval, now, setInterval } from '../core/clock.js';
import { notesIn } from '../replay/inputs.js';
import type { ReplaySettings } from '../replay/journal.js';
import { NoteKind } from '../replay/lookups.js';
import { RankOutput } from '../replay/output.js';
import {
  HEARTBEAT_MS,
  Board,
  BOARD_BYTES,
  Cut,
  type StallReason,
  mapBoard,
  type ThreadReport,
} from '../replay/heartbeat.js';
import type { Recording } from '../replay/opening.js';
import { divergence } from '../replay/wording.js';
import { placeOf } from '../wire/frame.js';
import { namelessFile } from './nameless-file.js';
import type { Cause } from './cause.js';

const DIVERGED = 'ERR_REPLAY_DIVERGED';
const DIVERGED_EXIT_CODE = 3;
const KILLED_EXIT_CODE = 137;
// For how many heartbeats every thread must have waited before the monitor acts. Frames take far
// less to cross one host.
const BEATS_TO_STALL = 15;
const BEATS_TO_CUT = 5;
const BEATS_TO_BYPASS = 2;
// I/O that the recording does not order may take this much longer than the whole run did.
const IO_SLOWDOWN = 3;
const IO_GRACE_MS = 10_000;
const UNKNOWN_RUN_MS = 60_000;
// A thread may compute for ever after its last event: that may be why the run was interrupted.
const SPENT_GRACE_MS = 1000;
const MAX_LINES = 20;

interface Watched {
  readonly rank: number;
  readonly thread: number;
  report: ThreadReport;
  since: number;
  /**
   * How many heartbeats this thread has sent while waiting, since any thread last made progress.
   */
  beats: number;
}

export class ReplayMonitor {
  /** The descriptor of the board. */
  readonly file = namelessFile(BOARD_BYTES);
  /** Called once with the reason to end the replay, unless the ranks all end by themselves. */
  onVerdict: (cause: Cause) => void = () => {};
  /** Called with each text that the user should see while the replay goes on. */
  onNotice: (text: string) => void = () => {};
  private readonly threads = new Map<string, Watched>();
  private readonly failures = new Map<number | undefined, Cause>();
  private readonly timer = setInterval(() => this.review(), HEARTBEAT_MS);
  private readonly board: Int32Array;

  constructor(
    private readonly recording: Recording,
    private readonly settings: ReplaySettings,
    private readonly ranks: readonly number[],
  ) {
    for (const rank of ranks) this.hear(rank, { thread: '0', state: 'running' });
    this.board = mapBoard(this.file);
    if (settings.createdFiles) mkdirSync(settings.createdFiles, 0o700);
  }

  hear(rank: number, report: ThreadReport): void {
    if (report.state === 'diverged') return this.diverged(report.text, rank);
    const key = `${rank} ${report.thread}`;
    const known = this.threads.get(key);
    const thread = Number.parseInt(report.thread);
    if (report.state === 'waiting' && known?.report.state === 'waiting') {
      known.report = report;
      known.beats++;
      return;
    }
    for (const each of this.threads.values()) each.beats = 0;
    this.threads.set(key, { rank, thread, report, since: now(), beats: 0 });
  }

  /** Keeps a failure that would have ended a normal run, to compare it with the recorded ending. */
  hold(cause: Cause): void {
    if (!this.failures.has(cause.rank)) this.failures.set(cause.rank, cause);
  }

  gone(rank: number): void {
    for (const [key, each] of this.threads) if (each.rank === rank) this.threads.delete(key);
  }

  /** Call once every rank has gone. Gives the cause, if there has been no verdict. */
  close(): Cause | undefined {
    clearInterval(this.timer);
    if (this.settings.createdFiles)
      rmSync(this.settings.createdFiles, { recursive: true, force: true });
    return this.ending([]);
  }

  /** What to compare a rank's output with. */
  outputOf(rank: number): RankOutput {
    return new RankOutput(this.recording.directory, rank);
  }

  /** Says how the output differs, unless the replay has ended for a reason that says more. */
  reviewOutput(outputs: readonly RankOutput[], cause: Cause | undefined): void {
    const { ending } = this.recording;
    if (cause?.text.startsWith(DIVERGED)) return;
    const isCutShort = cause !== undefined || ending?.cause !== undefined;
    const differences = outputs.flatMap((output) => output.compare(isCutShort));
    for (const { text, isAddition } of differences.slice(0, MAX_LINES))
      this.onNotice(isAddition ? `${text}.` : `warning: ${text}.`);
    if (differences.some(({ isAddition }) => !isAddition))
      this.onNotice(
        `Unless the program has been changed, it depends on something that is not recorded.${this.likelyCauses()}`,
      );
  }

  /** What may have made the replay differ, besides a change to the program. */
  private likelyCauses(): string {
    const { directory, manifest } = this.recording;
    const sources = notesIn(directory, this.ranks, NoteKind.Unrecorded);
    const facts = [
      sources.length > 0 && `The recorded run used what is not recorded: ${sources.join('; ')}.`,
      manifest.node !== process.version &&
        `It was recorded with Node ${manifest.node}, and this is ${process.version}.`,
    ];
    return facts.map((fact) => (fact ? `\n  ${fact}` : '')).join('');
  }

  private divergedCause(text: string, rank: number | undefined): Cause {
    return {
      kind: 'failed',
      text: `${DIVERGED}: ${text}${this.likelyCauses()}`,
      exitCode: DIVERGED_EXIT_CODE,
      rank,
    };
  }

  private get isBeforeCut(): boolean {
    return this.settings.until !== undefined && this.board[Board.Cut] !== Cut.Passed;
  }

  private review(): void {
    const all = [...this.threads.values()];
    if (all.length === 0 || this.board[Board.Cut] === Cut.Reached) return;
    if (all.some(has('flow')) && all.every((each) => this.hasStopped(each, BEATS_TO_BYPASS))) {
      for (const each of all) each.beats = 0;
      return void Atomics.add(this.board, Board.Stalls, 1);
    }
    const enough = this.isBeforeCut ? BEATS_TO_CUT : BEATS_TO_STALL;
    if (!all.every((each) => this.hasStopped(each, enough))) return;
    const waiting = all.filter(({ report }) => report.state === 'waiting');
    if (waiting.length > 0 && this.isBeforeCut) return this.stopAtCut(all);
    // A use of a lock or a window may have taken effect as its thread died, and be in no log.
    const isCutShort = this.recording.ending?.cause !== undefined || !this.recording.ending;
    const allAwait = waiting.every(({ report }) => (report as Waiting).awaitsTurn);
    const isExplained = isCutShort && allAwait && waiting.some(has('use'));
    if (waiting.length > 0 && !isExplained) return this.stalled(waiting);
    // Idle pool threads say nothing of how their ranks will end.
    if (all.some(({ thread }) => thread === 0)) this.decide(this.ending(all) ?? this.cutShort(all));
  }

  private hasStopped({ rank, thread, report, since, beats }: Watched, enough: number): boolean {
    // A thread that has not started counts as stopped only while an earlier thread with its number
    // is waiting.
    if (report.state === 'unborn') {
      return [...this.threads.values()].some(
        (each) => each.rank === rank && each.thread === thread && each.report.state === 'waiting',
      );
    }
    if (report.state === 'spent')
      return now() - since > SPENT_GRACE_MS && rank !== this.settings.inspect;
    if (report.state !== 'waiting') return report.state === 'done';
    const timeout =
      IO_GRACE_MS + IO_SLOWDOWN * (this.recording.ending?.milliseconds ?? UNKNOWN_RUN_MS);
    return beats >= (report.stallReason === 'I/O' ? timeout / HEARTBEAT_MS : enough);
  }

  private stopAtCut(all: Watched[]): void {
    const text = `stopped at logical time ${this.settings.until}.${describePositions(all)}`;
    if (this.settings.inspect === undefined)
      return this.decide({ kind: 'stopped', text, exitCode: 0 });
    this.onNotice(text);
    for (const each of all) each.beats = 0;
    Atomics.store(this.board, Board.Cut, Cut.Reached);
  }

  private stalled(waiting: Watched[]): void {
    const positions = waiting.map((each) => ({ ...each, ...(each.report as Waiting) }));
    // Blames a thread that fails to act, if there is one, and otherwise the one that is furthest
    // behind.
    const [first] = positions.toSorted((a, b) => +a.awaitsTurn - +b.awaitsTurn || a.time - b.time);
    const { rank, time, expected, doing } = first;
    const others = waiting.filter(({ report }) => report !== first.report);
    const found = `nothing more can happen; it ${doing}`;
    const thread = Number.parseInt(first.report.thread);
    this.diverged(
      divergence(rank, thread, time, expected, found) + describePositions(others),
      rank,
    );
  }

  private diverged(text: string, rank: number): void {
    const failure = this.failures.get(rank)?.text;
    this.decide(this.divergedCause(failure ? `${text}\n${failure}` : text, rank));
  }

  private decide(cause: Cause): void {
    clearInterval(this.timer);
    this.onVerdict(cause);
  }

  /**
   * Compares the replay's ending with the recorded one. Call it once every thread has done all that
   * its log holds.
   */
  private ending(left: Watched[]): Cause | undefined {
    const { ending } = this.recording;
    const [first] = this.failures.values();
    const recorded = ending?.cause;
    if (!ending) return first && marked(first, left);
    if (!recorded)
      return (
        first && this.divergedCause(`the recorded run succeeded, but ${first.text}`, first.rank)
      );
    // For a rank that is replayed alone, another's failure is only why its log ends.
    if (left.length === 0 && this.settings.alone && recorded.rank !== this.ranks[0]) return first;
    const again = this.failures.get(recorded.rank);
    if (!again || !isThrow(recorded)) return marked(recorded, left);
    if (headline(again) === headline(recorded)) return marked(again, left);
    return this.divergedCause(
      `the recorded run ended otherwise.\n  expected: ${headline(recorded)}\n${again.text}`,
      again.rank,
    );
  }

  private cutShort(left: Watched[]): Cause {
    const text = 'the run was killed, and its launcher did not say why.';
    return marked({ kind: 'stopped', text, exitCode: KILLED_EXIT_CODE }, left);
  }
}

type Waiting = Extract<ThreadReport, { state: 'waiting' }>;

function has(stallReason: StallReason): (watched: Watched) => boolean {
  return ({ report }) => report.state === 'waiting' && report.stallReason === stallReason;
}

function isThrow({ text }: Pick<Cause, 'text'>): boolean {
  return /^rank \d+ failed:\n/.test(text);
}

/** The first line of what was thrown, without its stack. */
export function headline({ text }: Pick<Cause, 'text'>): string {
  return text.replace(/^rank \d+ failed:\n/, '').split('\n')[0];
}

function marked(cause: Cause, left: Watched[]): Cause {
  // After a throw, the stack already says where the program was.
  const rest = isThrow(cause) ? '' : describePositions(left);
  return {
    ...cause,
    text: `${cause.text}${cause.text && '\ninuk: '}the recording ends here.${rest}`,
  };
}

function describePositions(threads: readonly Watched[]): string {
  // Among the threads that have had one number, the last that has started counts.
  const born = threads.filter(({ report }) => report.state !== 'unborn');
  const lines = [...new Map(born.map((each) => [`${each.rank} ${each.thread}`, each])).values()]
    .toSorted((a, b) => a.rank - b.rank || a.thread - b.thread)
    .flatMap(({ rank, thread, report }) => {
      const who = `\n  ${placeOf(rank, thread)}`;
      if (report.state === 'spent')
        return `${who}, at time ${report.time}, runs the program's own code`;
      if (!('doing' in report)) return [];
      const next = report.state === 'waiting' ? `; next comes ${report.expected}` : '';
      return `${who}, at time ${report.time}, ${report.doing}${next}`;
    });
  const more = lines.length - MAX_LINES;
  return lines.slice(0, MAX_LINES).join('') + (more > 0 ? `\n  and ${more} more threads` : '');
}
