import { type ChildProcess, spawn } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import {
  type Assignment,
  ASSIGNMENT_VARIABLE,
  CAUSE_MARKER,
  COMMAND_FD,
  readLines,
  type Report,
  REPORT_FD,
} from './control.js';
import { type Merger, Source } from './output.js';
import type { Plan } from './plan.js';

// A child of the rank may hold its pipes open for ever.
const PIPES_LINGER_MS = 200;

export interface Ending {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
  /** What Node printed as it died, if the rank left that to it. */
  readonly lastWords: string | undefined;
}

export interface RankEvents {
  report(report: Report): void;
  /** After all of its reports and output. */
  ended(ending: Ending): void;
}

/** One rank, as a child of this process. */
export class RankProcess {
  private readonly child: ChildProcess;

  private constructor(child: ChildProcess) {
    this.child = child;
  }

  /** Rejects if the system cannot start another process. */
  static async start(
    plan: Plan,
    assignment: Assignment,
    stdin: 'inherit' | 'ignore',
    output: { stdout: Merger; stderr: Merger },
    events: RankEvents,
  ): Promise<RankProcess> {
    const { rank, size } = assignment;
    const child = spawn(process.execPath, plan.argvOf(rank), {
      cwd: plan.cwd,
      env: {
        ...plan.env,
        INUK_RANK: String(rank),
        INUK_SIZE: String(size),
        [ASSIGNMENT_VARIABLE]: JSON.stringify(assignment),
      },
      stdio: [stdin, 'pipe', 'pipe', 'pipe', 'pipe', ...(plan.referee ? [plan.referee.file] : [])],
      // Out of the terminal's process group, so that Ctrl-C reaches it once: from the launcher.
      detached: true,
    });
    await new Promise((resolve, reject) => child.once('spawn', resolve).once('error', reject));

    const prefix = Buffer.from(plan.tagOutput ? `[${rank}] ` : '');
    const sources = [
      new Source(child.stdout!, output.stdout, prefix),
      new Source(child.stderr!, output.stderr, prefix, CAUSE_MARKER),
    ];
    readLines(child.stdio[REPORT_FD] as Readable, (report) => events.report(report as Report));
    // A broken pipe means that the rank has died, which its exit will tell.
    for (const stream of child.stdio) stream?.on('error', () => {});
    child.once('exit', (code, signal) => {
      let finished = false;
      const finish = (): void => {
        if (finished) return;
        finished = true;
        clearTimeout(timer);
        for (const source of sources) source.close();
        for (const stream of child.stdio) stream?.destroy();
        events.ended({ code, signal, lastWords: sources[1].divertedText });
      };
      // The immediate comes after one more look at the pipes.
      const timer = setTimeout(() => setImmediate(finish), PIPES_LINGER_MS);
      for (const source of sources) source.hurry();
      child.once('close', finish);
    });
    return new RankProcess(child);
  }

  command(line: string): void {
    (this.child.stdio[COMMAND_FD] as Writable).write(`${line}\n`);
  }

  /** Its children get the signal too. */
  signal(name: NodeJS.Signals): void {
    if (this.child.exitCode === null && this.child.signalCode === null) this.signalGroup(name);
  }

  /** For a rank that has only just ended, so that its id cannot be another's yet. */
  endChildren(): void {
    this.signalGroup('SIGTERM');
  }

  private signalGroup(name: NodeJS.Signals): void {
    try {
      process.kill(-this.child.pid!, name);
    } catch {
      // Nothing is left of it.
    }
  }
}
