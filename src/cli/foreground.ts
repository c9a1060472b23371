// Runs a job in the terminal.
import { fstatSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { FORWARDED_SIGNALS } from '../launch/control.js';
import type { Plan } from '../launch/plan.js';
import { exitCodeOf } from '../launch/signals.js';
import { Supervisor } from '../launch/supervisor.js';

/**
 * Returns stderr, or stdout if both are the same file, since two streams could cut each other's
 * lines there.
 */
export function errorStream(): Writable {
  const [out, err] = [fstatSync(1), fstatSync(2)];
  return out.dev === err.dev && out.ino === err.ino ? process.stdout : process.stderr;
}

export async function runInForeground(plan: Plan): Promise<void> {
  const supervisor = new Supervisor(plan, { readsStdin: true, wantsResults: false });
  for (const signal of FORWARDED_SIGNALS) process.on(signal, () => supervisor.passOn(signal));
  process.on('SIGTSTP', () => {
    supervisor.signalAll('SIGSTOP');
    process.kill(process.pid, 'SIGSTOP');
  });
  process.on('SIGCONT', () => supervisor.signalAll('SIGCONT'));
  process.on('SIGUSR2', async () => {
    const [snapshots, { liveReport }] = await Promise.all([
      supervisor.snapshots(),
      import('../deadlock/report.js'),
    ]);
    plan.stderr.write(`inuk: the job stands so, and goes on:\n${liveReport(snapshots)}\n`);
  });
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', ({ code, message }: NodeJS.ErrnoException) => {
      // A reader that has seen enough, such as head, needs no comment.
      if (code === 'EPIPE')
        supervisor.stop({ kind: 'stopped', text: '', exitCode: exitCodeOf('SIGPIPE') });
      else supervisor.stop({ kind: 'stopped', text: `output failed: ${message}`, exitCode: 1 });
      process.exitCode ||= code === 'EPIPE' ? exitCodeOf('SIGPIPE') : 1;
    });
  }

  const { cause } = await supervisor.outcome;
  if (cause?.text) plan.stderr.write(`inuk: ${cause.text}\n`);
  if (cause) process.exitCode = cause.exitCode;
}
