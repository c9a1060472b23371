// Which hosts a job is to run on.
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { failure, invalid } from '../base/errors.js';
import { allocation } from './allocation.js';
import { isWithinRank } from './foreign/detect.js';
import { type HostEntry, parseHosts, place, readHostfile } from './hosts.js';
import type { RemoteAccess } from './remote/shell.js';

export interface HostOptions {
  /**
   * The hosts and their slots, such as 'a:4,b:4' or ['a:4', 'b:4']. Default: the batch job's
   * allocation, or else this host.
   */
  hosts?: string | readonly string[];
  /** A file that lists the hosts, as for Open MPI or MPICH. */
  hostfile?: string;
  /** The command that reaches a host, as `COMMAND HOST SHELL-COMMAND`. Default: ssh. */
  rsh?: string;
}

/** @internal */
export interface Spread {
  /** `hosts` and `entries` are indexed by rank. Remote ranks are in neither. */
  readonly hosts: readonly string[];
  readonly entries: readonly HostEntry[];
  readonly way: RemoteAccess;
  /** The variables that the user has set for the job. */
  readonly given: readonly string[];
  isHere(rank: number): boolean;
}

/** @internal */
export interface HostList {
  readonly entries: HostEntry[];
  readonly way: RemoteAccess;
}

/** @internal */
export function spreadOver(
  { entries: listed, way }: HostList,
  ranks: number,
  given: readonly string[],
): Spread {
  const entries = place(listed, ranks);
  const own = ['localhost', '127.0.0.1', '::1', hostname(), hostname().split('.')[0]];
  const isOwn = ({ host, port }: HostEntry): boolean =>
    way !== 'srun' && way.rsh === undefined && port === undefined && own.includes(host);
  const isHere = (rank: number): boolean => rank >= ranks || isOwn(entries[rank]);
  return { hosts: entries.map(({ host }) => host), entries, way, given, isHere };
}

/** @internal */
export function hostsFor(
  { hosts, hostfile, rsh }: HostOptions,
  env: NodeJS.ProcessEnv,
  cwd: string,
): HostList | undefined {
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
  if (entries) return { entries, way: { rsh } };
  const found = isWithinRank(env) ? undefined : allocation(env);
  return (
    found && { entries: found.entries, way: found.system === 'Slurm' && !rsh ? 'srun' : { rsh } }
  );
}
