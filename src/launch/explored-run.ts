// One run of an exploration. Starting its ranks takes most of its time, so that can be done while
// the run before it is under way.
import { closeSync, rmSync } from 'node:fs';
import { Writable } from 'node:stream';
import { Shared, TIME_BOARD_BYTES, TimeBoard } from '../replay/explore/time-board.js';
import type { ExploreSettings } from '../replay/journal.js';
import { draftFor } from '../replay/recording.js';
import { supervise } from './launch.js';
import { namelessFile } from './nameless-file.js';
import { makePlan, type PlanOptions } from './plan.js';
import type { JobOutcome } from './supervisor.js';

const MAX_OUTPUT = 20_000;

/** Keeps the end of what a job prints. */
export class Capture extends Writable {
  text = '';

  override _write(chunk: Buffer, _: string, done: () => void): void {
    this.text = `${this.text}${chunk}`.slice(-MAX_OUTPUT);
    done();
  }
}

export class ExploredRun {
  /** The temporary directory, beside `recording`, in which this run is recorded. */
  readonly draft: string;
  readonly output = new Capture();
  private readonly file = namelessFile(TIME_BOARD_BYTES);
  readonly board = new TimeBoard(this.file);
  private readonly cancel = new AbortController();
  private readonly outcome: Promise<JobOutcome>;
  private open!: () => void;

  constructor(
    module: string | URL,
    options: PlanOptions,
    recording: string,
    explore: ExploreSettings,
    timeout: number,
  ) {
    const { output, cancel, file } = this;
    const gate = new Promise<void>((resolve) => (this.open = resolve));
    const signal = AbortSignal.any([cancel.signal, ...(options.signal ? [options.signal] : [])]);
    try {
      this.draft = draftFor(recording);
    } catch (error) {
      closeSync(file);
      throw error;
    }
    const start = async (): Promise<JobOutcome> => {
      const plan = makePlan(module, {
        ...options,
        record: this.draft,
        stdout: output,
        stderr: output,
        explore,
      });
      return supervise({ ...plan, timeBoard: file }, signal, {
        timeout,
        wantsResults: false,
        gate,
      });
    };
    this.outcome = start();
    // `finish` gives the error, if this run is wanted.
    this.outcome.catch(() => {});
  }

  /** The longest that a rank on this host has held anything back, in milliseconds. */
  get longestHold(): number {
    return this.board.shared[Shared.LongestHold];
  }

  /** Lets the program start, and resolves when the job has ended. */
  finish(): Promise<JobOutcome> {
    this.open();
    return this.outcome;
  }

  async discard(): Promise<void> {
    this.cancel.abort();
    await this.outcome.catch(() => {});
    closeSync(this.file);
    rmSync(this.draft, { recursive: true, force: true });
  }
}
