// What /proc tells of the process that has started this one for another launcher.
import { readOrEmpty } from '../../base/files.js';

const RANK_VARIABLES = ['PMI_RANK', 'PMIX_RANK', 'PMIX_NAMESPACE', 'PMI_FD'];

function statusOf(pid: number | 'self', field: string): string | undefined {
  return RegExp(`^${field}:\\s*(.*)$`, 'm').exec(readOrEmpty(`/proc/${pid}/status`))?.[1];
}

/**
 * Finds the launcher's process: the nearest ancestor that is not a wrapper of this rank, such as a
 * shell script. It is an ancestor of the host's other ranks too.
 */
export function launcherProcess(): number {
  const own = RANK_VARIABLES.flatMap((name) =>
    process.env[name] ? `${name}=${process.env[name]}` : [],
  );
  for (let pid = process.ppid; ;) {
    const theirs = readOrEmpty(`/proc/${pid}/environ`).split('\0');
    const parent = Number(statusOf(pid, 'PPid'));
    if (!(parent > 1 && own.every((entry) => theirs.includes(entry)))) return pid;
    pid = parent;
  }
}

/** Whether this process may use only one core, while `launcher` may use others. */
export function isBoundToOneCore(launcher: number): boolean {
  const [own, theirs] = (['self', launcher] as const).map((pid) =>
    statusOf(pid, 'Cpus_allowed_list'),
  );
  if (!own || !theirs || own === theirs) return false;
  const topology = `/sys/devices/system/cpu/cpu${parseInt(own)}/topology`;
  return /^\d+$/.test(own) || own === readOrEmpty(`${topology}/thread_siblings_list`);
}
