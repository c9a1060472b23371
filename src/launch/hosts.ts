// Lists of hosts, as users of Open MPI, MPICH and Slurm have them, and where ranks go on them.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { failure, messageOf } from '../base/errors.js';

export interface HostEntry {
  /** It may begin with `user@`. */
  readonly host: string;
  readonly slots: number;
}

const NAME = /^\w[\w.-]*$/;
const SLOT_KEYS = ['slots', 'cpu', 'count'];
const MAX_KEYS = ['max_slots', 'max-slots'];
const USER_KEYS = ['user', 'username'];
/** MPICH's, which say nothing of placement. */
const IGNORED_KEYS = ['binding', 'ifhn', 'iface'];

function slotsIn(text: string): number {
  if (/^\d{1,7}$/.test(text)) return Number(text);
  throw new Error(`"${text}" is no number of slots`);
}

function parseEntry(line: string): HostEntry {
  const [first, ...settings] = line
    .replace(/\s*=\s*/g, '=')
    .replace(/(?<!:)\s*:\s*(?=\d+(\s|$))/, ':')
    .split(/\s+/);
  const [, login, place] = /^(?:([^@]*)@)?(.*)$/.exec(first)!;
  let user: string | undefined = login;
  const [, name = place, count] = isIPv6(place)
    ? []
    : (/^\[(.*)\](?::(.*))?$/.exec(place) ?? /^([^:]*):(.*)$/.exec(place) ?? []);
  if (!NAME.test(name) && !isIPv6(name))
    throw new Error(`"${name}" is no name or address of a host`);
  let slots = count === undefined ? undefined : slotsIn(count);
  let most: number | undefined;
  for (const setting of settings) {
    const [, given = '', value = ''] = /^([^=]+)=(.*)$/.exec(setting) ?? [];
    const key = given.toLowerCase();
    if (SLOT_KEYS.includes(key) && slots !== undefined) throw new Error('it gives the slots twice');
    if (SLOT_KEYS.includes(key)) slots = slotsIn(value);
    else if (MAX_KEYS.includes(key)) most = slotsIn(value);
    else if (USER_KEYS.includes(key)) user = value;
    else if (!IGNORED_KEYS.includes(key)) throw new Error(`"${setting}" is not understood`);
  }
  if (user !== undefined && !NAME.test(user)) throw new Error(`"${user}" is no name of a user`);
  return { host: user ? `${user}@${name}` : name, slots: slots ?? most ?? 1 };
}

function parseAll(
  items: readonly string[],
  whole: string,
  placeOf: (index: number) => string,
): HostEntry[] {
  const entries = items.flatMap((item, index) => {
    try {
      return item.trim() ? parseEntry(item.trim()) : [];
    } catch (error) {
      const text = `${placeOf(index)}: ${messageOf(error)}. Write name, name:4 or name slots=4.`;
      throw failure('ERR_INVALID_ARGUMENT', text);
    }
  });
  if (entries.some(({ slots }) => slots > 0)) return entries;
  throw failure('ERR_INVALID_ARGUMENT', `${whole} names no host that has a slot.`);
}

export function parseHosts(list: string | readonly string[]): HostEntry[] {
  const items = typeof list === 'string' ? list.split(',') : list;
  return parseAll(items, 'the list of hosts', (index) => `host ${index + 1} of the list`);
}

/** Names are ASCII, so the zero bytes tell UTF-16 even with no mark, and a code page does not matter. */
function decode(bytes: Buffer): string {
  const mark = bytes.subarray(0, 2).toString('hex');
  const zero = bytes.indexOf(0);
  if (mark === 'feff' || (mark !== 'fffe' && zero % 2 === 0))
    return new TextDecoder('utf-16be').decode(bytes);
  return new TextDecoder(mark === 'fffe' || zero > 0 ? 'utf-16le' : 'utf-8').decode(bytes);
}

export function readHostfile(path: string): HostEntry[] {
  let bytes;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw failure('ERR_INVALID_ARGUMENT', `cannot read the hostfile: ${messageOf(error)}.`);
  }
  const lines = decode(bytes)
    .split(/\r*\n|\r/)
    .map((line) => line.replace(/(#|\/\/).*/s, ''));
  return parseAll(lines, path, (index) => `${path}, line ${index + 1}`);
}

/** The nodes of the Slurm allocation that this process is in, if it is in one. */
export function allocation(env: NodeJS.ProcessEnv): HostEntry[] | undefined {
  const { SLURM_JOB_ID: job, SLURM_JOB_NODELIST: nodes } = env;
  if (!job || !nodes) return undefined;
  // As in 4(x2),3.
  const counts = (env.SLURM_TASKS_PER_NODE ?? env.SLURM_JOB_CPUS_PER_NODE ?? '')
    .split(',')
    .flatMap((run) => {
      const [, slots = 1, times = 1] = /^(\d+)(?:\(x(\d+)\))?$/.exec(run) ?? [];
      return Array.from({ length: Number(times) }, () => Number(slots));
    });
  try {
    const names = execFileSync('scontrol', ['show', 'hostnames', nodes], { env, encoding: 'utf8' });
    return names
      .trim()
      .split('\n')
      .map((host, index) => ({ host, slots: counts[index] ?? 1 }));
  } catch (error) {
    throw failure(
      'ERR_LAUNCH',
      `cannot list the nodes of Slurm job ${job}: ${messageOf(error)}. To stay on this host, give --hosts localhost.`,
    );
  }
}

export function slotsOf(entries: readonly HostEntry[]): number {
  return entries.reduce((sum, { slots }) => sum + slots, 0);
}

/** The host of each rank. They fill the slots in order, and then start again at the first. */
export function place(entries: readonly HostEntry[], ranks: number): string[] {
  const hosts: string[] = [];
  while (hosts.length < ranks) {
    for (const { host, slots } of entries)
      for (let slot = 0; slot < slots && hosts.length < ranks; slot++) hosts.push(host);
  }
  return hosts;
}
