// A client of the PMI-1 wire protocol, as Flux RFC 13 describes it. MPICH, Slurm and Flux serve it.
import { fstatSync, readSync, writeSync } from 'node:fs';
import { failure } from '../../base/errors.js';
import { addon, type Store } from '../../engine/addon.js';
import { now } from '../../core/clock.js';

const GREETING_MS = 10_000;
const POLL_MS = 1000;
/** Slurm reads 1,024 bytes for a whole command. Its words and the key take less than the rest. */
const MAX_NAME_AND_PIECE = 900;
/** Ends each piece of a value but the last. It is no letter of base64url. */
const MORE = '.';

function lost(why: string): Error {
  return failure('ERR_LAUNCH', `the launcher's PMI connection ${why}`);
}

export function isSocket(descriptor: number): boolean {
  try {
    return fstatSync(descriptor).isSocket();
  } catch {
    return false;
  }
}

export class Pmi implements Store {
  private readonly space: string;
  private readonly pieceLength: number;
  private readonly buffer = Buffer.alloc(4096);
  private unread = '';

  constructor(
    private readonly descriptor: number,
    readonly rank: number,
    readonly size: number,
  ) {
    this.ask('init pmi_version=1 pmi_subversion=1', 'response_to_init', GREETING_MS);
    // The limit counts a final NUL.
    const maxValue = Number(this.ask('get_maxes', 'maxes').vallen_max ?? 256) - 1;
    this.space = this.ask('get_my_kvsname', 'my_kvsname').kvsname;
    this.pieceLength = Math.min(maxValue, MAX_NAME_AND_PIECE - this.space.length) - MORE.length;
  }

  put(key: string, value: string): void {
    const { pieceLength, rank, space } = this;
    for (let at = 0; at < value.length; at += pieceLength) {
      const piece =
        value.slice(at, at + pieceLength) + (at + pieceLength < value.length ? MORE : '');
      this.ask(
        `put kvsname=${space} key=${key}-${rank}-${at / pieceLength} value=${piece}`,
        'put_result',
      );
    }
  }

  fence(): void {
    this.ask('barrier_in', 'barrier_out');
  }

  get(rank: number, key: string): string {
    for (let whole = '', index = 0; ; index++) {
      const { value } = this.ask(
        `get kvsname=${this.space} key=${key}-${rank}-${index}`,
        'get_result',
      );
      if (!value.endsWith(MORE)) return whole + value;
      whole += value.slice(0, -MORE.length);
    }
  }

  abort(code: number): void {
    this.say(`abort exitcode=${code}`);
  }

  finalize(): void {
    this.ask('finalize', 'finalize_ack');
  }

  private say(command: string): void {
    writeSync(this.descriptor, `cmd=${command}\n`);
  }

  private ask(command: string, answer: string, timeout = Infinity): Record<string, string> {
    this.say(command);
    const line = this.readLine(now() + timeout);
    const fields = Object.fromEntries(
      [...line.matchAll(/(\w+)=(\S*)/g)].map(([, key, value]) => [key, value]),
    );
    if (fields.cmd === answer && Number(fields.rc ?? 0) === 0) return fields;
    // Only the command's first word is shown, since the rest may hold the secret.
    throw lost(`answered "${command.split(' ')[0]}" with "${line.slice(0, 200)}"`);
  }

  private readLine(deadline: number): string {
    const { buffer, descriptor } = this;
    while (!this.unread.includes('\n')) {
      if (now() > deadline) throw lost(`does not answer: PMI_FD is ${descriptor}`);
      if (!addon('PMI').awaitInput(descriptor, POLL_MS)) continue;
      const count = readSync(descriptor, buffer);
      if (count === 0) throw lost('has closed');
      this.unread += buffer.toString('latin1', 0, count);
    }
    const end = this.unread.indexOf('\n');
    const line = this.unread.slice(0, end);
    this.unread = this.unread.slice(end + 1);
    return line;
  }
}
