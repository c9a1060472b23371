// The hosts that a batch system has given the job that this process is in.
import { failure, messageOf } from '../base/errors.js';
import { expandRanges, type HostEntry, parseHosts, readHostfile, splitList } from './hosts.js';

export interface Allocation {
  readonly system: string;
  readonly entries: HostEntry[];
}

/** `suffix` is that of the variables of one component of a heterogeneous job. */
function slurmNodes(env: NodeJS.ProcessEnv, suffix = ''): HostEntry[] {
  const [nodes = '', tasks, cpus] = ['JOB_NODELIST', 'TASKS_PER_NODE', 'JOB_CPUS_PER_NODE'].map(
    (name) => env[`SLURM_${name}${suffix}`],
  );
  if (!nodes) throw new Error(`SLURM_JOB_NODELIST${suffix} is not set`);
  // The counts have the form 4(x2),3.
  const counts = (tasks ?? cpus ?? '').split(',').flatMap((run) => {
    const [, slots = 1, times = 1] = /^(\d+)(?:\(x(\d+)\))?$/.exec(run) ?? [];
    return Array.from({ length: Number(times) }, () => Number(slots));
  });
  return splitList(nodes)
    .flatMap(expandRanges)
    .map((host, index) => ({ host, slots: counts[index] ?? 1 }));
}

/**
 * A reader of the host list for each batch system. Each returns undefined outside a job of its
 * system.
 */
const READERS: Record<string, (env: NodeJS.ProcessEnv) => HostEntry[] | undefined> = {
  Slurm(env) {
    if (!env.SLURM_JOB_ID) return undefined;
    if (!env.SLURM_JOB_NODELIST_HET_GROUP_0)
      return env.SLURM_JOB_NODELIST ? slurmNodes(env) : undefined;
    const components: HostEntry[][] = [];
    for (let component = 0; env[`SLURM_JOB_NODELIST_HET_GROUP_${component}`]; component++)
      components.push(
        slurmNodes(env, `_HET_GROUP_${component}`).map((entry) => ({ ...entry, component })),
      );
    return components.flat();
  },
  // PBS's node file has a line for each slot.
  PBS: ({ PBS_NODEFILE: file }) => (file ? readHostfile(file) : undefined),
  LSF({ LSB_MCPU_HOSTS: pairs, LSB_DJOB_HOSTFILE: file, LSB_HOSTS: slots }) {
    if (pairs) return parseHosts(pairs.trim().replaceAll(/(\S+)\s+(\d+)(\s+|$)/g, '$1:$2,'));
    if (file) return readHostfile(file);
    return slots ? parseHosts(slots.trim().split(/\s+/)) : undefined;
  },
  // A line has a host, its slots, a queue and a range of processors.
  'Grid Engine': ({ PE_HOSTFILE: file }) =>
    file ? readHostfile(file, (line) => line.trim().split(/\s+/, 2).join(':')) : undefined,
};

export function allocation(env: NodeJS.ProcessEnv): Allocation | undefined {
  for (const [system, read] of Object.entries(READERS)) {
    try {
      const entries = read(env);
      if (entries) return { system, entries };
    } catch (error) {
      const why = messageOf(error).replace(/^ERR_\w+: |\.$/g, '');
      const text = `cannot list the hosts of this ${system} job: ${why}. To stay on this host, give --hosts localhost.`;
      throw failure('ERR_LAUNCH', text);
    }
  }
  return undefined;
}
