// Signals to a process and to what it has started, with process groups or without.
import { type ChildProcess, execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import type { Socket } from 'node:net';
import { outcomeOf } from '../base/outcome.js';
import { readOrEmpty } from '../base/files.js';

export const HAS_GROUPS = process.platform !== 'win32';

/** Signals a process group, and returns whether it had a member. */
export function signalGroup(leader: number, signal: NodeJS.Signals | 0): boolean {
  return HAS_GROUPS && !outcomeOf(() => process.kill(-leader, signal))[0];
}

/**
 * Whether a process group has a living member. A zombie does not count, since in a container nobody
 * may reap it.
 */
export function isGroupAlive(leader: number): boolean {
  if (!signalGroup(leader, 0)) return false;
  if (process.platform !== 'linux') return true;
  const isMember = RegExp(`\\) [^ZX] \\d+ ${leader} [^)]*$`);
  return readdirSync('/proc').some(
    (name) => /^\d+$/.test(name) && isMember.test(readOrEmpty(`/proc/${name}/stat`)),
  );
}

/** Signals a process that is alive, and its descendants where the system allows. */
export function signalTree(child: ChildProcess, signal: NodeJS.Signals): void {
  if (child.exitCode !== null || child.signalCode !== null || signalGroup(child.pid!, signal))
    return;
  const signalAlone = (): unknown => outcomeOf(() => child.kill(signal));
  if (HAS_GROUPS || !['SIGTERM', 'SIGKILL'].includes(signal)) signalAlone();
  else execFile('taskkill', ['/pid', String(child.pid), '/t', '/f'], signalAlone);
}

export function unrefProcess(child: ChildProcess): void {
  child.unref();
  for (const pipe of child.stdio) (pipe as Socket | null)?.unref();
}
