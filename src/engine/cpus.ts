// How much of its host a rank can count on.
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';

export interface Allowance {
  /** The CPUs that its affinity allows. */
  readonly cpus: readonly number[];
  /** How many CPUs' worth of time its cgroup allows, if there is a limit. */
  readonly quota?: number;
}

/** This rank's CPUs, when each is shared evenly among the `neighbours` (itself too) that have it. */
export function shareOf(own: Allowance, neighbours: readonly Allowance[]): number {
  const users = new Map<number, number>();
  for (const { cpus } of neighbours)
    for (const cpu of cpus) users.set(cpu, (users.get(cpu) ?? 0) + 1);
  const share = own.cpus.reduce((sum, cpu) => sum + 1 / users.get(cpu)!, 0);
  // The margin is for thirds that do not add up to one.
  return Math.floor(Math.min(share, (own.quota ?? Infinity) / neighbours.length) + 1e-9);
}

export function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch {
    return '';
  }
}

/** The tightest CPU quota from this process's cgroup up, in either version. */
export function cpuQuota(
  membership = '/proc/self/cgroup',
  mount = '/sys/fs/cgroup',
): number | undefined {
  let least = Infinity;
  for (const line of readOrEmpty(membership).split('\n')) {
    const [, controllers, start] = /^\d+:([^:]*):(\/.*)$/.exec(line) ?? [];
    if (!start || (controllers !== '' && !controllers.split(',').includes('cpu'))) continue;
    for (let group = start; ; group = posix.dirname(group)) {
      const folder = posix.join(mount, controllers, group);
      const [time, period] = controllers
        ? [readOrEmpty(`${folder}/cpu.cfs_quota_us`), readOrEmpty(`${folder}/cpu.cfs_period_us`)]
        : readOrEmpty(`${folder}/cpu.max`).split(' ');
      const quota = Number(time) / Number(period);
      if (quota > 0) least = Math.min(least, quota);
      if (group === '/') break;
    }
  }
  return least === Infinity ? undefined : least;
}
