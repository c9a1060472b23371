import { readdirSync, readFileSync, readlinkSync } from 'node:fs';

export const ESTABLISHED = '01';
export const LISTENING = '0A';

/** The rows of one of the kernel's tables that are about a process's own sockets. */
function rowsOf(pid, table, inodeColumn) {
  const links = readdirSync(`/proc/${pid}/fd`).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`));
  return readFileSync(`/proc/${pid}/net/${table}`, 'utf8')
    .trim()
    .split('\n')
    .map((row) => row.trim().split(/\s+/))
    .filter((row) => links.includes(`socket:[${row[inodeColumn]}]`));
}

/** The local ends of a process's TCP sockets in one state. */
export function socketsOf(pid, wanted) {
  return rowsOf(pid, 'tcp', 9)
    .filter((row) => row[3] === wanted)
    .map((row) => ({ host: row[1].split(':')[0], port: parseInt(row[1].split(':')[1], 16) }));
}

/** The abstract name at which a process listens for those that it shares memory with. */
export function unixListenerOf(pid) {
  const accepts = '00010000';
  return rowsOf(pid, 'unix', 6)
    .find((row) => row[3] === accepts)[7]
    .slice(1);
}
