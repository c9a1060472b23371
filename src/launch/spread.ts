// Which hosts a job is to run on.
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { failure, invalid } from '../base/errors.js';
import { IN_RANK_VARIABLE } from './control.js';
import { allocation, type HostEntry, parseHosts, readHostfile } from './hosts.js';
import type { Way } from './remote/link.js';

export interface HostOptions {
  /** Such as 'a:4,b:4' or ['a:4', 'b:4']. Default: the Slurm allocation, or else this host. */
  hosts?: string | readonly string[];
  /** A file that lists them, as for Open MPI or MPICH. */
  hostfile?: string;
  /** The command that reaches a host, as `COMMAND HOST SHELL-COMMAND`. Default: ssh. */
  rsh?: string;
}

/** @internal */
export interface Spread {
  /** By rank. */
  readonly hosts: readonly string[];
  readonly way: Way;
  /** The variables that the user has set for the job. */
  readonly given: readonly string[];
  isHere(host: string): boolean;
}

/** @internal */
export function hostsFor(
  { hosts, hostfile, rsh }: HostOptions,
  env: NodeJS.ProcessEnv,
  cwd: string,
): (Pick<Spread, 'way' | 'isHere'> & { entries: HostEntry[] }) | undefined {
  const isList =
    typeof hosts === 'string' ||
    (Array.isArray(hosts) && hosts.every((each) => typeof each === 'string'));
  if (hosts !== undefined && !isList)
    throw invalid('hosts', 'a string or an array of strings', hosts);
  for (const [what, text] of Object.entries({ hostfile, rsh }))
    if (text !== undefined && (typeof text !== 'string' || !text.trim()))
      throw invalid(what, 'some text', text);
  if (hosts !== undefined && hostfile !== undefined)
    throw failure('ERR_INVALID_ARGUMENT', 'give --hosts or --hostfile, not both.');

  const entries = hostfile
    ? readHostfile(resolve(cwd, hostfile))
    : hosts !== undefined && parseHosts(hosts);
  if (entries) {
    const own = ['localhost', '127.0.0.1', '::1', hostname(), hostname().split('.')[0]];
    return { entries, way: { rsh }, isHere: (host) => rsh === undefined && own.includes(host) };
  }
  const nodes = env[IN_RANK_VARIABLE] ? undefined : allocation(env);
  return nodes && { entries: nodes, way: rsh ? { rsh } : 'srun', isHere: () => false };
}
