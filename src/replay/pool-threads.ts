// The pool manager's part in a run that is recorded or replayed.
import { extentOf, createLog, sealLog } from './log/files.js';
import type { Settings } from './journal.js';
import { PoolMarks } from './pool-marks.js';
import { type Life, logPath, poolLives } from './recording.js';

/** What the pool threads of a recorded or replayed rank need to make their journals. */
export interface JournalSetup {
  readonly settings: Settings;
  readonly job: number;
  /** The memory of PoolMarks. */
  readonly marks: SharedArrayBuffer;
}

export class RecordedPoolThreads {
  readonly marks: PoolMarks;
  readonly replays: boolean;
  private readonly living = new Map<number, Life>();
  /** In a replay, the recorded threads that have not started yet. */
  private readonly unborn: Life[];
  /** In a replay, the running threads that died before the end of the recorded job. */
  private readonly dueToDie = new Set<number>();

  constructor(
    private readonly setup: JournalSetup,
    private readonly rank: number,
  ) {
    this.marks = new PoolMarks(setup.marks);
    this.replays = setup.settings.replay !== undefined;
    this.unborn = this.replays ? poolLives(setup, rank) : [];
  }

  /** The next recorded thread whose number is free. */
  nextToStart(): Life | undefined {
    const index = this.unborn.findIndex(({ thread }) => !this.living.has(thread));
    return index < 0 ? undefined : this.unborn.splice(index, 1)[0];
  }

  /** The threads that were killed in the recorded run, and have now done all that they did there. */
  due(): number[] {
    const threads = [...this.dueToDie].filter((thread) => this.marks.isSpent(thread));
    for (const thread of threads) this.dueToDie.delete(thread);
    return threads;
  }

  get expectsDeaths(): boolean {
    return this.dueToDie.size > 0;
  }

  born(thread: number, generation: number): void {
    const { settings, job } = this.setup;
    const life = { rank: this.rank, thread, job, generation };
    this.living.set(thread, life);
    this.marks.reset(thread);
    // The thread may be gone before it can make its own log.
    if (!this.replays) for (const path of this.pathsOf(life)) createLog(path);
    else if (extentOf(logPath(settings.directory, life)).died) this.dueToDie.add(thread);
  }

  died(thread: number): void {
    const life = this.living.get(thread)!;
    this.living.delete(thread);
    this.dueToDie.delete(thread);
    if (!this.replays) for (const path of this.pathsOf(life)) sealLog(path, true);
  }

  private pathsOf(life: Life): string[] {
    const { directory, hasData } = this.setup.settings;
    return [logPath(directory, life), ...(hasData ? [logPath(directory, life, 'data')] : [])];
  }
}
