import { readdirSync, readFileSync, readlinkSync } from 'node:fs';

export const ESTABLISHED = '01';
export const LISTENING = '0A';

/** The local ends of a process's TCP sockets in one state. */
export function socketsOf(pid, wanted) {
  const links = readdirSync(`/proc/${pid}/fd`).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`));
  const rows = readFileSync(`/proc/${pid}/net/tcp`, 'utf8')
    .trim()
    .split('\n')
    .map((row) => row.trim().split(/\s+/));
  return rows
    .filter((row) => row[3] === wanted && links.includes(`socket:[${row[9]}]`))
    .map((row) => ({ host: row[1].split(':')[0], port: parseInt(row[1].split(':')[1], 16) }));
}
