// Renames CPU profiles after their rank and thread. Node names them by process and thread ids,
// which say nothing once the job has ended.
import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { outcomeOf } from '../base/outcome.js';
import { helperThreads, PROCESS_ID } from '../base/platform.js';

/** CPU.date.time.process.thread.sequence.cpuprofile */
const NODE_NAME = /^(CPU\.\d+\.\d+)\.(\d+)\.(\d+)\.\d+\.cpuprofile$/;

/** Where a rank that is profiled leaves the names of the library's own threads. */
function namesFile(pid: number): string {
  return join(process.getBuiltinModule('node:os').tmpdir(), `inuk-threads-${pid}.json`);
}

/**
 * Makes a profiled rank write the names of its threads at exit, since an idle thread's profile may
 * not identify it. Call it as the rank starts.
 */
export function leaveThreadNames(): void {
  if (!`${process.execArgv} ${process.env.NODE_OPTIONS}`.includes('--cpu-prof')) return;
  const write = (): void =>
    writeFileSync(namesFile(PROCESS_ID), JSON.stringify(helperThreads), { flag: 'wx' });
  process.on('exit', () => void outcomeOf(write));
}

function takeThreadNames(pid: number): Record<string, string> {
  const [isMissing, names] = outcomeOf(() => JSON.parse(readFileSync(namesFile(pid), 'utf8')));
  rmSync(namesFile(pid), { force: true });
  return { ...(isMissing ? {} : (names as object)), 0: 'main' };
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
    const threads = takeThreadNames(pid);
    for (const name of readdirSync(folder)) {
      const [, start, process, thread] = NODE_NAME.exec(name) ?? [];
      if (Number(process) !== pid) continue;
      const path = join(folder, name);
      renameSync(
        path,
        join(
          folder,
          `${start}.${pid}.rank-${rank}.${threads[thread] ?? `thread-${thread}`}.cpuprofile`,
        ),
      );
    }
  } catch {
    // What cannot be renamed keeps Node's name.
  }
}
