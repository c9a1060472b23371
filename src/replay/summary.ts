// What a recording holds, in numbers.
import { createHash } from 'node:crypto';
import { LoggedAction } from '../core/hooks.js';
import { LogReader } from './log/reader.js';
import { Fact, isSend, Sym } from './log/symbols.js';
import { decodeBytes } from '../wire/decoder.js';
import { bytesOfRank, type Life, livesOf, logPath } from './recording.js';

export interface RankSummary {
  readonly rank: number;
  /** `host` and `transports` are unknown for a rank that never joined its job. */
  host?: string;
  transports?: string[];
  /** The number of threads: the main thread and those of the pool. */
  readonly threads: number;
  /** The latest Lamport time of any of the rank's threads. */
  time: number;
  events: number;
  sent: number;
  received: number;
  collectives: number;
  windows: number;
  readonly logBytes: number;
  readonly dataBytes: number;
}

export function summarize(directory: string, rank: number): RankSummary {
  const lives = livesOf(directory, rank);
  const summary: RankSummary = {
    rank,
    threads: lives.length,
    time: 0,
    events: 0,
    sent: 0,
    received: 0,
    collectives: 0,
    windows: 0,
    logBytes: bytesOfRank(directory, rank, 'log') + bytesOfRank(directory, rank, 'lookups'),
    dataBytes: bytesOfRank(directory, rank, 'data'),
  };
  for (const life of lives) add(summary, directory, life);
  return summary;
}

function add(summary: RankSummary, directory: string, life: Life): void {
  const log = new LogReader(logPath(directory, life));
  let isLayout = false;
  summary.time = Math.max(summary.time, log.extent.time);
  for (const count of log.counts()) {
    const { type, value } = log;
    summary.events +=
      count * (log.gap + (type < Sym.Exit || type === Sym.TaskId || type === Sym.Name ? 0 : 1));
    if (isSend(type)) summary.sent += count;
    else if (type === Sym.Message || type === Sym.Task || type === Sym.Taken)
      summary.received += count;
    else if (type === Sym.Action && value === LoggedAction.Collective) summary.collectives += count;
    else if (type === Sym.Action && value === LoggedAction.Window) summary.windows += count;
    else if (type === Sym.Blob && isLayout) Object.assign(summary, placeIn(log, life.rank));
    isLayout = type === Sym.Fact && value === Fact.Job;
  }
  summary.events += log.gap;
}

function placeIn(log: LogReader, rank: number): Pick<RankSummary, 'host' | 'transports'> {
  try {
    const layout = decodeBytes(log.blob, () => {}) as Record<'hosts' | 'transports', string[]>;
    const transports = [...new Set(layout.transports)].filter((name) => name !== 'self');
    return { host: layout.hosts[rank], transports };
  } catch {
    throw log.corruptionError();
  }
}

const ORDERING: number[] = [Sym.Message, Sym.Task, Sym.Callback, Sym.Jump, Sym.Miss];

/**
 * A hash that is the same for two recordings in which each thread got and sent its messages, and got its
 * locks, in one order.
 */
export function fingerprint(directory: string, ranks: number): string {
  const hash = createHash('sha1');
  for (let rank = 0; rank < ranks; rank++) {
    for (const life of livesOf(directory, rank)) {
      for (const log = new LogReader(logPath(directory, life)); log.type !== Sym.End; log.next()) {
        const { type, value } = log;
        if (isSend(type) || ORDERING.includes(type))
          hash.update(`${type} ${type === Sym.Jump ? 0 : value},`);
      }
      hash.update(';');
    }
  }
  return hash.digest('hex');
}
