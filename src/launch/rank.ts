// Makes this process a rank.
import { writeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { messageOf } from '../base/errors.js';
import { ignoreSignal } from '../base/signals.js';
import { system } from '../engine/system.js';
import { CAUSE_MARKER, MEMBERSHIP, type Membership } from './control.js';
import { launcherProcess } from './foreign/ancestors.js';
import { forgetEarlierJob, isSlurmPmix, markAsRank, openStore } from './foreign/detect.js';
import { ForeignTask } from './foreign/task.js';

/**
 * Makes stdout and stderr blocking. Node queues what a full pipe will not take, and loses it at
 * exit or while a thread blocks.
 */
function makeOutputBlocking(): void {
  for (const stream of [process.stdout, process.stderr]) {
    const handle = Reflect.get(stream, '_handle') as
      { setBlocking?(on: boolean): void } | undefined;
    handle?.setBlocking?.(true);
  }
}

export function becomeRank(membership: Membership): void {
  Reflect.set(globalThis, MEMBERSHIP, membership);
  markAsRank(process.env);
  ignoreSignal('SIGUSR1');
  makeOutputBlocking();
  // A monitor leaves the program's own handlers, if it has any, in charge.
  process.on('uncaughtExceptionMonitor', (error) => {
    if (process.listenerCount('uncaughtException') > 0) return;
    if (process.hasUncaughtExceptionCaptureCallback()) return;
    // Only the message that Node prints as it dies says where in a file the syntax is wrong.
    if (error instanceof SyntaxError && membership.assignment)
      return void writeSync(2, CAUSE_MARKER);
    membership.fail(error);
    process.exit(1);
  });
}

/** Joins whatever other launcher has started this process. The library calls it as it loads. */
export function joinForeignLauncher(): void {
  if (!isMainThread || MEMBERSHIP in globalThis) return;
  forgetEarlierJob(process.env);
  let task: ForeignTask;
  try {
    const store = openStore(process.env);
    if (!store) return;
    const launcher = launcherProcess();
    system().trustSiblings(launcher);
    task = new ForeignTask(store, launcher, isSlurmPmix(process.env));
  } catch (error) {
    // The program must not go on, or each task would run as a whole job of one rank.
    writeSync(2, `inuk: ${messageOf(error)}\n`);
    process.exit(2);
  }
  process.env.INUK_RANK = String(task.rank);
  process.env.INUK_SIZE = String(task.size);
  becomeRank(task);
  process.on('exit', (code) => task.exit(code));
}
