// Lists of hosts, as users of Open MPI, MPICH and Slurm have them, and where ranks go on them.
import { readFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { failure, messageOf } from '../base/errors.js';

export interface HostEntry {
  /** The host's name, which may begin with `user@`. */
  readonly host: string;
  readonly slots: number;
  /** Where its sshd listens, if not at the usual port. */
  readonly port?: number;
  /** The component of a heterogeneous Slurm job that it belongs to. */
  readonly component?: number;
}

const MAX_HOSTS = 100_000;
const NAME = /^\w[\w.-]*$/;
const SLOT_KEYS = ['slots', 'cpu', 'count'];
const MAX_KEYS = ['max_slots', 'max-slots'];
const USER_KEYS = ['user', 'username'];
/** Keys of MPICH's hostfiles that do not affect placement. */
const IGNORED_KEYS = ['binding', 'ifhn', 'iface'];

function slotsIn(text: string): number {
  if (/^\d{1,7}$/.test(text)) return Number(text);
  throw new Error(`"${text}" is no number of slots`);
}

function portIn(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 65_535) return Number(text);
  throw new Error(`"${text}" is no port`);
}

/** Splits at the commas that are not within brackets. */
export function splitList(list: string): string[] {
  return list.split(/,(?![^[]*\])/);
}

/** The names that Slurm's notation stands for, as in node[01-04,07] or rack[1-2]n[1-8]. */
export function expandRanges(pattern: string): string[] {
  const [, before, ranges, after] = /^([^[]*)\[([\d,-]+)\](.*)$/.exec(pattern) ?? [];
  if (ranges === undefined) return [pattern];
  const ends = expandRanges(after);
  return ranges.split(',').flatMap((range) => {
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(range) ?? [];
    const length = Number(last) - Number(first) + 1;
    if (!(length > 0)) throw new Error(`"${range}" is no range, such as 01-04`);
    if (length * ends.length > MAX_HOSTS) throw new Error(`"${pattern}" names too many hosts`);
    const numbers = Array.from({ length }, (_, i) =>
      String(Number(first) + i).padStart(first.length, '0'),
    );
    return numbers.flatMap((number) => ends.map((end) => `${before}${number}${end}`));
  });
}

function parseEntry(line: string): HostEntry[] {
  const [first, ...settings] = line
    .replace(/\s*=\s*/g, '=')
    .replace(/(?<!:)\s*:\s*(?=\d+(\s|$))/, ':')
    .split(/\s+/);
  const [, login, place] = /^(?:([^@]*)@)?(.*)$/.exec(first)!;
  let user: string | undefined = login;
  const [, name = place, count] = isIPv6(place)
    ? []
    : (/^\[(.*)\](?::(.*))?$/.exec(place) ?? /^([^:]*):(.*)$/.exec(place) ?? []);
  const names = expandRanges(name);
  if (!names.every((each) => NAME.test(each) || isIPv6(each)))
    throw new Error(`"${name}" is no name or address of a host`);
  let slots = count === undefined ? undefined : slotsIn(count);
  let most: number | undefined;
  let port: number | undefined;
  for (const setting of settings) {
    const [, given = '', value = ''] = /^([^=]+)=(.*)$/.exec(setting) ?? [];
    const key = given.toLowerCase();
    if (SLOT_KEYS.includes(key) && slots !== undefined) throw new Error('it gives the slots twice');
    if (SLOT_KEYS.includes(key)) slots = slotsIn(value);
    else if (MAX_KEYS.includes(key)) most = slotsIn(value);
    else if (USER_KEYS.includes(key)) user = value;
    else if (key === 'port') port = portIn(value);
    else if (!IGNORED_KEYS.includes(key)) throw new Error(`"${setting}" is not understood`);
  }
  if (user !== undefined && !NAME.test(user)) throw new Error(`"${user}" is no name of a user`);
  return names.map((each) => ({
    host: user ? `${user}@${each}` : each,
    slots: slots ?? most ?? 1,
    port,
  }));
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
  const items = typeof list === 'string' ? splitList(list) : list;
  return parseAll(items, 'the list of hosts', (index) => `host ${index + 1} of the list`);
}

/**
 * Decodes a hostfile. Host names are ASCII, so zero bytes reveal UTF-16 even without a byte order
 * mark, and a code page does not matter.
 */
function decode(bytes: Buffer): string {
  const mark = bytes.subarray(0, 2).toString('hex');
  const zero = bytes.indexOf(0);
  if (mark === 'feff' || (mark !== 'fffe' && zero % 2 === 0))
    return new TextDecoder('utf-16be').decode(bytes);
  return new TextDecoder(mark === 'fffe' || zero > 0 ? 'utf-16le' : 'utf-8').decode(bytes);
}

/** `rewrite` turns a line of another format into one of a hostfile. */
export function readHostfile(path: string, rewrite = (line: string): string => line): HostEntry[] {
  let bytes;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw failure('ERR_INVALID_ARGUMENT', `cannot read the hostfile: ${messageOf(error)}.`);
  }
  const lines = decode(bytes)
    .split(/\r*\n|\r/)
    .map((line) => rewrite(line.replace(/(#|\/\/).*/s, '')));
  return parseAll(lines, path, (index) => `${path}, line ${index + 1}`);
}

export function slotsOf(entries: readonly HostEntry[]): number {
  return entries.reduce((sum, { slots }) => sum + slots, 0);
}

/**
 * Returns the host of each rank. The ranks fill the slots in order, and then start again at the
 * first.
 */
export function place(entries: readonly HostEntry[], ranks: number): HostEntry[] {
  const hosts: HostEntry[] = [];
  while (hosts.length < ranks) {
    for (const entry of entries)
      for (let slot = 0; slot < entry.slots && hosts.length < ranks; slot++) hosts.push(entry);
  }
  return hosts;
}
