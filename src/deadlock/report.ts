// Puts the wait snapshots of a job's threads into words.
import { counted } from '../base/errors.js';
import type { WaitReason } from '../core/wait-reason.js';
import { type Address, addressOf, placeOf, rankOf, threadOf } from '../wire/frame.js';
import {
  type UnexpectedSummary,
  running,
  type SnapshotsByRank,
  type WaitSnapshot,
} from './wait-snapshot.js';
import { LONG_WAIT_MS } from './wait-ages.js';

const MAX_ENTRIES = 24;
const MAX_NEAR_MISSES = 3;

function nameOf(address: Address): string {
  return placeOf(rankOf(address), threadOf(address));
}

/** Formats a list of ranks, as in "ranks 0, 2 to 5". */
function ranksText(ranks: readonly number[]): string {
  const runs: [first: number, last: number][] = [];
  for (const rank of ranks) {
    if (runs.at(-1)?.[1] === rank - 1) runs.at(-1)![1] = rank;
    else runs.push([rank, rank]);
  }
  const texts = runs.map(([first, last]) =>
    first === last ? first : `${first}${last > first + 1 ? ' to' : ','} ${last}`,
  );
  return `rank${ranks.length === 1 ? '' : 's'} ${texts.join(', ')}`;
}

/**
 * Whether a thread has a long wait for main and for each async handler, so that none of them need
 * be doing other work.
 */
function waitsLong({ reasons, hasMore, state, handlers = 0, hasReturned }: WaitSnapshot): boolean {
  const long = reasons.reduce((sum, { isLong, count }) => sum + (isLong ? count : 0), 0);
  return long > 0 && (state === 'blocked' || hasMore || long >= handlers + (hasReturned ? 0 : 1));
}

class DeadlockReport {
  private readonly byAddress: Map<Address, WaitSnapshot>;
  private readonly absentees = new Map<string, Address[]>();

  /** With `onlyLong`, a cycle is made of long waits alone. */
  constructor(
    private readonly all: readonly WaitSnapshot[],
    private readonly onlyLong = false,
  ) {
    this.byAddress = new Map(all.map((snapshot) => [snapshot.address, snapshot]));
  }

  /** The entries of the report. Ranks with the same waits share one. */
  entries(): string[] {
    const alike = new Map<string, number[]>();
    const entries: (() => string)[] = [];
    for (const snapshot of this.all) {
      const { address, task, state } = snapshot;
      const lines = this.linesOf(snapshot);
      const under = (who: string): string =>
        lines.map((line) => (line.startsWith(' ') ? line : `${who}: ${line}`)).join('\n  ');
      const key = lines.join('\n');
      if (threadOf(address) !== 0) {
        if (task || state === 'running')
          entries.push(() => under(nameOf(address) + (task ? `, "${task.name}"` : '')));
      } else if (!alike.get(key)?.push(rankOf(address))) {
        alike.set(key, [rankOf(address)]);
        entries.push(() => under(ranksText(alike.get(key)!)));
      }
    }
    const shown = entries.slice(0, MAX_ENTRIES).map((entry) => entry());
    return entries.length > MAX_ENTRIES
      ? [...shown, `and ${entries.length - MAX_ENTRIES} more`]
      : shown;
  }

  /** A cycle of waits, if there is one. Its first thread comes again at its end. */
  cycle(): Address[] | undefined {
    const done = new Set<Address>();
    const nextOf = (address: Address): Address[] => {
      const snapshot = this.byAddress.get(address);
      if (!snapshot || (this.onlyLong && !waitsLong(snapshot))) return [];
      const reasons = snapshot.reasons.filter(({ isLong }) => isLong || !this.onlyLong);
      return reasons.flatMap((reason) => this.awaited(reason, address));
    };
    // A depth-first search without recursion, since a ring may have thousands of ranks.
    for (const { address: start } of this.all) {
      const path = new Map(done.has(start) ? [] : [[start, nextOf(start)]]);
      for (const stack = [...path.keys()]; stack.length > 0;) {
        const next = path.get(stack.at(-1)!)!.shift();
        if (next === undefined) {
          done.add(stack.at(-1)!);
          path.delete(stack.pop()!);
        } else if (path.has(next)) return [...stack.slice(stack.indexOf(next)), next];
        else if (!done.has(next)) path.set(stack[stack.push(next) - 1], nextOf(next));
      }
    }
    return undefined;
  }

  /** A line that starts with a space is a remark on the one before. */
  private linesOf(snapshot: WaitSnapshot): string[] {
    const { address, reasons, hasMore, state, heldHandlers, hasReturned, mayWake } = snapshot;
    if (state === 'running') return ['is running'];
    const lines = reasons.flatMap((reason) => [
      `${reason.text}${reason.count > 1 ? ` (${reason.count} times)` : ''}`,
      ...this.remarksOn(reason, address).map((remark) => `  ${remark}`),
    ]);
    if (hasMore) lines.push('and more');
    for (const name of snapshot.lateHandlers ?? [])
      lines.push(`the async handler of "${name}" has not finished`);
    if (hasReturned) lines.unshift('main has returned');
    if (heldHandlers)
      lines.push(
        `${counted(heldHandlers, 'async handler')} cannot go on while this thread is in wait(). Use await.`,
      );
    if (lines.length > 0) return lines;
    return [
      mayWake
        ? 'waits for a timer or I/O of its own'
        : 'awaits a promise that no operation of the library will settle',
    ];
  }

  private awaited({ on, collective, task }: WaitReason, by: Address): Address[] {
    if (task !== undefined)
      return this.all
        .filter((each) => each.task?.id === task && each.task.source === by)
        .map(({ address }) => address);
    if (!collective) return on === undefined ? [] : [on];
    const { group, number } = collective;
    const key = `${number} ${group}`;
    if (!this.absentees.has(key)) {
      const isAbsent = ({ started }: WaitSnapshot): unknown =>
        started?.some(([title, count]) => title === group && count <= number);
      this.absentees.set(
        key,
        this.all.filter(isAbsent).map(({ address }) => address),
      );
    }
    return this.absentees.get(key)!;
  }

  private remarksOn(reason: WaitReason, by: Address): string[] {
    if (reason.match)
      return nearMisses(reason.match, this.byAddress.get(by - threadOf(by))?.unexpected ?? []);
    const absent = reason.collective ? this.awaited(reason, by).map(rankOf) : [];
    if (absent.length === 0) return [];
    return [`${ranksText(absent)} ${absent.length === 1 ? 'has' : 'have'} not entered it`];
  }
}

/** Describes waiting messages that a receive does not match: those on its port, if there are any. */
function nearMisses(
  { port, source, tag }: NonNullable<WaitReason['match']>,
  unexpected: readonly UnexpectedSummary[],
): string[] {
  const here = unexpected.filter((message) => message.port === port);
  const texts = (here.length > 0 ? here : unexpected).map((message) => {
    const isOtherTag = tag !== undefined && message.tag !== tag;
    const isOtherSource = source !== undefined && message.source !== source;
    if (message.port !== port)
      return `a message from ${message.source} is waiting on ${message.port}`;
    return `a message ${isOtherSource ? `from ${message.source} ` : ''}${isOtherTag ? `with tag ${message.tag} ` : ''}is waiting`;
  });
  return [...new Set(texts)].slice(0, MAX_NEAR_MISSES);
}

export function reportOf(snapshots: readonly WaitSnapshot[], onlyLong = false): string {
  const report = new DeadlockReport(
    snapshots.toSorted((a, b) => a.address - b.address),
    onlyLong,
  );
  const lines = report.entries();
  const names = report.cycle()?.map(nameOf);
  if (names && names.length > MAX_ENTRIES)
    names.splice(MAX_ENTRIES / 2, names.length - MAX_ENTRIES, '...');
  if (names) lines.push(`The cycle: ${names.join(' → ')}`);
  return lines.map((line) => `  ${line}`).join('\n');
}

function allOf(byRank: SnapshotsByRank): WaitSnapshot[] {
  return [...byRank].flatMap(([rank, snapshots]) => snapshots ?? running(addressOf(rank, 0)));
}

export function liveReport(byRank: SnapshotsByRank): string {
  return reportOf(allOf(byRank));
}

function heldUpEndWarning(all: readonly WaitSnapshot[]): string | undefined {
  const mains = all.filter(({ address }) => threadOf(address) === 0);
  if (
    !mains.every(({ hasReturned }) => hasReturned) ||
    !mains.some(({ lateHandlers }) => lateHandlers)
  )
    return undefined;
  return (
    `warning: every main has returned, but an async handler has held the job up for ${LONG_WAIT_MS / 1000} s. ` +
    `A timer or I/O might still end it, so the job goes on.\n${reportOf(all, true)}`
  );
}

/**
 * Returns a warning if long waits form a cycle, if every thread that has work is in a long wait, or
 * if only handlers are left.
 */
export function longWaitWarning(byRank: SnapshotsByRank): string | undefined {
  const all = allOf(byRank).map((each) => (each.isReceiving ? running(each.address) : each));
  const hasNoWork = ({ address, hasReturned, handlers, task, state }: WaitSnapshot): boolean =>
    state !== 'running' && !handlers && (threadOf(address) === 0 ? hasReturned === true : !task);
  const working = all.filter((snapshot) => !hasNoWork(snapshot));
  // Receives from any sender name no thread, and so form no cycle.
  const isStill = working.length > 0 && working.every(waitsLong);
  if (!isStill && !new DeadlockReport(all, true).cycle()) return heldUpEndWarning(all);
  return (
    `warning: this looks like a deadlock, since its waits have lasted ${LONG_WAIT_MS / 1000} s. ` +
    `A timer, a signal or I/O might still end them, so the job goes on.\n${reportOf(all, true)}`
  );
}
