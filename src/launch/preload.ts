// Runs in every rank before the program does.
import { writeSync } from 'node:fs';
import { addon } from '../kernel/addon.js';
import { type Assignment, ASSIGNMENT_VARIABLE, CAUSE_MARKER, MEMBERSHIP } from './control.js';
import { Launched } from './membership.js';

/** Node queues what a full pipe will not take, and loses it at exit or while a thread blocks. */
function makeOutputBlocking(): void {
  for (const stream of [process.stdout, process.stderr]) {
    const handle = Reflect.get(stream, '_handle') as
      { setBlocking?(on: boolean): void } | undefined;
    handle?.setBlocking?.(true);
  }
}

function becomeRank(assignment: Assignment): void {
  const membership = new Launched(assignment);
  Reflect.set(globalThis, MEMBERSHIP, membership);
  makeOutputBlocking();

  const die = (error: unknown): void => {
    membership.fail(error);
    process.exit(1);
  };
  // A monitor leaves the program's own handlers, if it has any, in charge.
  process.on('uncaughtExceptionMonitor', (error) => {
    if (process.listenerCount('uncaughtException') > 0) return;
    if (process.hasUncaughtExceptionCaptureCallback()) return;
    // Only Node's own last words say where in a file the syntax is wrong.
    if (error instanceof SyntaxError) writeSync(2, CAUSE_MARKER);
    else die(error);
  });

  addon().dieWithParent(assignment.launcher);
  addon().trustSiblings();
}

const assignment = process.env[ASSIGNMENT_VARIABLE];
delete process.env[ASSIGNMENT_VARIABLE];
if (assignment) becomeRank(JSON.parse(assignment) as Assignment);
