// Works out a rank's share of its host's CPUs.
import { statSync } from 'node:fs';
import { posix } from 'node:path';
import { readOrEmpty } from '../base/files.js';

/** How many CPUs' worth of time one cgroup allows, to all the processes in and below it. */
export interface Quota {
  readonly cgroup: string;
  readonly cpus: number;
}

export interface Allowance {
  /** The CPUs that the rank's affinity allows. */
  readonly cpus: readonly number[];
  readonly quotas?: readonly Quota[];
}

/** This rank's CPUs, when each is shared evenly among the `neighbours` (itself too) that have it. */
export function shareOf(own: Allowance, neighbours: readonly Allowance[]): number {
  const users = new Map<number, number>();
  for (const { cpus } of neighbours)
    for (const cpu of cpus) users.set(cpu, (users.get(cpu) ?? 0) + 1);
  const share = own.cpus.reduce((sum, cpu) => sum + 1 / users.get(cpu)!, 0);
  const parts = (own.quotas ?? []).map(({ cgroup, cpus }) => {
    const members = neighbours.filter(({ quotas }) =>
      quotas?.some((each) => each.cgroup === cgroup),
    );
    return cpus / members.length;
  });
  // The margin absorbs rounding errors, as when three thirds add up to less than one.
  return Math.floor(Math.min(share, ...parts) + 1e-9);
}

/** Reads the CPU quotas of this process's cgroup and its ancestors, under cgroup v1 or v2. */
export function cpuQuotas(membership = '/proc/self/cgroup', mount = '/sys/fs/cgroup'): Quota[] {
  const quotas: Quota[] = [];
  for (const line of readOrEmpty(membership).split('\n')) {
    const [, controllers, start] = /^\d+:([^:]*):(\/.*)$/.exec(line) ?? [];
    if (!start || (controllers !== '' && !controllers.split(',').includes('cpu'))) continue;
    for (let group = start; ; group = posix.dirname(group)) {
      const folder = posix.join(mount, controllers, group);
      const [time, period] = controllers
        ? [readOrEmpty(`${folder}/cpu.cfs_quota_us`), readOrEmpty(`${folder}/cpu.cfs_period_us`)]
        : readOrEmpty(`${folder}/cpu.max`).split(' ');
      const quota = Number(time) / Number(period);
      // Every container sees its own cgroup at the same path, so the inode names it.
      if (quota > 0) quotas.push({ cgroup: String(statSync(folder).ino), cpus: quota });
      if (group === '/') break;
    }
  }
  return quotas;
}
