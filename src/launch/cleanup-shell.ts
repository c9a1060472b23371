// Ends the children of a host's ranks when a job fails, even if its launcher has been killed.
//
// A small shell does that when its input ends. It also tells which signals have reached it. Those were
// sent to every process of the job, as by systemd or a batch system, and need not be passed on.
import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { outcomeOf } from '../base/outcome.js';
import { now } from '../core/clock.js';
import { eachLine } from './control.js';
import { HAS_GROUPS, signalGroup, unrefProcess } from './processes.js';

// Each line of the shell's input is either `ask`, or a signal and the process groups to end with
// it.
const SCRIPT = `
for name in INT TERM HUP USR1 USR2; do trap "trapped=1; echo SIG$name" $name; done
trap '' PIPE
while trapped=; read -r word rest || [ -n "$trapped" ]; do
  case $word in ask) echo answer;; ?*) first=$word groups=$rest;; esac
done
[ -z "$groups" ] || { kill -$first $groups; sleep 1; kill -KILL $groups; }`;

/** A sender that signals many processes has reached them all within this time. */
const SPREAD_MS = 30;
const ANSWER_MS = 1000;
const ALL_ASKED_MS = 300;
const SAME_SIGNAL_MS = 3000;

export class CleanupShell {
  private readonly groups = new Set<number>();
  private readonly signalTimes = new Map<string, number>();
  private readonly onAnswers: (() => void)[] = [];
  private shell: ChildProcessByStdio<Writable, Readable, null> | undefined;
  private isClosed = false;

  /** Registers a rank for cleanup. `pid` is the rank's, which leads a process group. */
  add(pid: number): void {
    if (!HAS_GROUPS) return;
    this.groups.add(pid);
    // The shell is started later, so that the other ranks start first.
    setImmediate(() => this.isClosed || (this.start(), this.tell('TERM')));
  }

  /**
   * Call when a rank has exited. Forgets its group if that is empty, since the id may be reused.
   */
  exited(pid: number): void {
    if (!signalGroup(pid, 0) && this.groups.delete(pid)) this.tell('TERM');
  }

  /** Whether the ranks have just got that signal from its sender. */
  async hasReachedAll(signal: NodeJS.Signals): Promise<boolean> {
    const { shell } = this;
    if (!shell?.stdin.writable) return false;
    await new Promise((resolve) => setTimeout(resolve, SPREAD_MS));
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, ANSWER_MS);
      this.onAnswers.push(() => (clearTimeout(timer), resolve()));
      shell.stdin.write('ask\n');
    });
    // Each rank asks at about the same moment. The next such signal is another one.
    setTimeout(() => this.signalTimes.delete(signal), ALL_ASKED_MS).unref();
    return now() - (this.signalTimes.get(signal) ?? -Infinity) < SAME_SIGNAL_MS;
  }

  /**
   * Ends the shell. With `endsChildren`, the ranks' children get SIGTERM now, and SIGKILL a second
   * later.
   */
  close(endsChildren: boolean): void {
    this.isClosed = true;
    for (const pid of this.groups)
      if (!endsChildren || !signalGroup(pid, 'SIGTERM')) this.groups.delete(pid);
    this.tell('0');
    this.shell?.stdin.end();
    for (const onAnswer of this.onAnswers.splice(0)) onAnswer();
  }

  private start(): void {
    if (this.shell) return;
    // A system that has no shell, or no room for one, runs the job all the same.
    outcomeOf(() => {
      const shell = spawn('/bin/sh', ['-c', SCRIPT, 'inuk-cleanup'], {
        cwd: '/',
        env: { PATH: process.env.PATH },
        stdio: ['pipe', 'pipe', 'ignore'],
        detached: true,
      }).on('error', () => {});
      for (const stream of [shell.stdin, shell.stdout]) stream.on('error', () => {});
      eachLine(shell.stdout, (line) =>
        line === 'answer' ? this.onAnswers.shift()?.() : this.signalTimes.set(line, now()),
      );
      unrefProcess(shell);
      this.shell = shell;
    });
  }

  private tell(signal: string): void {
    const groups = [...this.groups].map((pid) => -pid).join(' ');
    if (this.shell?.stdin.writable) this.shell.stdin.write(`${signal} ${groups}\n`);
  }
}
