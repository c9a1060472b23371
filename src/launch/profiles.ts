// Node names a CPU profile by process and thread ids, which say nothing once the job has ended.
import { readdirSync, readFileSync, renameSync } from 'node:fs';
import { join, resolve } from 'node:path';

/** CPU.date.time.process.thread.sequence.cpuprofile */
const NODE_NAME = /^(CPU\.\d+\.\d+)\.(\d+)\.(\d+)\.\d+\.cpuprofile$/;

/** The library's own threads, by the script that each starts with. */
const HELPERS = { keeper: '/job/keeper-thread.js', hub: '/engine/hub/hub.js' };

function threadName(path: string, id: string): string {
  if (id === '0') return 'main';
  const profile = readFileSync(path, 'latin1');
  const helper = Object.entries(HELPERS).find(([, script]) => profile.includes(script));
  return helper?.[0] ?? `thread-${id}`;
}

/** Call once the process of a rank has exited. `flags` are all that its Node was given. */
export function nameProfiles(
  rank: number,
  pid: number,
  flags: readonly string[],
  cwd: string,
): void {
  if (!flags.includes('--cpu-prof')) return;
  const valueOf = (flag: string): string | undefined =>
    flags.findLast((each) => each.startsWith(`${flag}=`))?.slice(flag.length + 1) ??
    (flags.includes(flag) ? flags[flags.lastIndexOf(flag) + 1] : undefined);
  const folder = resolve(cwd, valueOf('--cpu-prof-dir') ?? valueOf('--diagnostic-dir') ?? '');
  try {
    for (const name of readdirSync(folder)) {
      const [, start, process, thread] = NODE_NAME.exec(name) ?? [];
      if (Number(process) !== pid) continue;
      const path = join(folder, name);
      renameSync(
        path,
        join(folder, `${start}.${pid}.rank-${rank}.${threadName(path, thread)}.cpuprofile`),
      );
    }
  } catch {
    // What cannot be renamed keeps Node's name.
  }
}
