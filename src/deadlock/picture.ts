// Puts the standings of a job's threads into words.
import { counted } from '../base/errors.js';
import type { WaitReason } from '../core/wait-reason.js';
import { type Address, addressOf, placeOf, rankOf, threadOf } from '../wire/frame.js';
import type { StandingsByRank } from './long-waits.js';
import { type Letter, running, type Standing } from './standing.js';
import { LONG_WAIT_MS } from './wait-ages.js';

const MAX_ENTRIES = 24;
const MAX_NEAR_MISSES = 3;

function nameOf(address: Address): string {
  return placeOf(rankOf(address), threadOf(address));
}

/** Such as "ranks 0, 2 to 5". */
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

/** Whether it has a long wait for main and for each async handler, so that none need be at other work. */
function waitsLong({ needs, hasMore, posture, handlers = 0, hasReturned }: Standing): boolean {
  const long = needs.reduce((sum, { isLong, count }) => sum + (isLong ? count : 0), 0);
  return long > 0 && (posture === 'blocked' || hasMore || long >= handlers + (hasReturned ? 0 : 1));
}

class Picture {
  private readonly byAddress: Map<Address, Standing>;
  private readonly absentees = new Map<string, Address[]>();

  /** With `onlyLong`, a cycle is made of long waits alone. */
  constructor(
    private readonly all: readonly Standing[],
    private readonly onlyLong = false,
  ) {
    this.byAddress = new Map(all.map((standing) => [standing.address, standing]));
  }

  /** Ranks that stand alike share an entry. */
  entries(): string[] {
    const alike = new Map<string, number[]>();
    const entries: (() => string)[] = [];
    for (const standing of this.all) {
      const { address, task, posture } = standing;
      const lines = this.linesOf(standing);
      const under = (who: string): string =>
        lines.map((line) => (line.startsWith(' ') ? line : `${who}: ${line}`)).join('\n  ');
      const key = lines.join('\n');
      if (threadOf(address) !== 0) {
        if (task || posture === 'running')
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

  /** Its first thread comes again at its end. */
  cycle(): Address[] | undefined {
    const done = new Set<Address>();
    const nextOf = (address: Address): Address[] => {
      const standing = this.byAddress.get(address);
      if (!standing || (this.onlyLong && !waitsLong(standing))) return [];
      const needs = standing.needs.filter(({ isLong }) => isLong || !this.onlyLong);
      return needs.flatMap((need) => this.awaited(need, address));
    };
    // Not by recursion, since a ring may have thousands of ranks.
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
  private linesOf(standing: Standing): string[] {
    const { address, needs, hasMore, posture, heldHandlers, hasReturned, mayWake } = standing;
    if (posture === 'running') return ['is running'];
    const lines = needs.flatMap((need) => [
      `${need.text}${need.count > 1 ? ` (${need.count} times)` : ''}`,
      ...this.remarksOn(need, address).map((remark) => `  ${remark}`),
    ]);
    if (hasMore) lines.push('and more');
    for (const name of standing.lateHandlers ?? [])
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
      const isAbsent = ({ started }: Standing): unknown =>
        started?.some(([title, count]) => title === group && count <= number);
      this.absentees.set(
        key,
        this.all.filter(isAbsent).map(({ address }) => address),
      );
    }
    return this.absentees.get(key)!;
  }

  private remarksOn(need: WaitReason, by: Address): string[] {
    if (need.match)
      return nearMisses(need.match, this.byAddress.get(by - threadOf(by))?.letters ?? []);
    const absent = need.collective ? this.awaited(need, by).map(rankOf) : [];
    if (absent.length === 0) return [];
    return [`${ranksText(absent)} ${absent.length === 1 ? 'has' : 'have'} not entered it`];
  }
}

/** Those on the same port, if there are any. */
function nearMisses(
  { port, source, tag }: NonNullable<WaitReason['match']>,
  letters: readonly Letter[],
): string[] {
  const here = letters.filter((letter) => letter.port === port);
  const texts = (here.length > 0 ? here : letters).map((letter) => {
    const isOtherTag = tag !== undefined && letter.tag !== tag;
    const isOtherSource = source !== undefined && letter.source !== source;
    if (letter.port !== port) return `a message from ${letter.source} is waiting on ${letter.port}`;
    return `a message ${isOtherSource ? `from ${letter.source} ` : ''}${isOtherTag ? `with tag ${letter.tag} ` : ''}is waiting`;
  });
  return [...new Set(texts)].slice(0, MAX_NEAR_MISSES);
}

export function pictureOf(standings: readonly Standing[], onlyLong = false): string {
  const picture = new Picture(
    standings.toSorted((a, b) => a.address - b.address),
    onlyLong,
  );
  const lines = picture.entries();
  const names = picture.cycle()?.map(nameOf);
  if (names && names.length > MAX_ENTRIES)
    names.splice(MAX_ENTRIES / 2, names.length - MAX_ENTRIES, '...');
  if (names) lines.push(`The cycle: ${names.join(' → ')}`);
  return lines.map((line) => `  ${line}`).join('\n');
}

function allOf(byRank: StandingsByRank): Standing[] {
  return [...byRank].flatMap(([rank, standings]) => standings ?? running(addressOf(rank, 0)));
}

export function livePicture(byRank: StandingsByRank): string {
  return pictureOf(allOf(byRank));
}

function heldUpEndWarning(all: readonly Standing[]): string | undefined {
  const mains = all.filter(({ address }) => threadOf(address) === 0);
  if (
    !mains.every(({ hasReturned }) => hasReturned) ||
    !mains.some(({ lateHandlers }) => lateHandlers)
  )
    return undefined;
  return (
    `warning: every main has returned, but an async handler has held the job up for ${LONG_WAIT_MS / 1000} s. ` +
    `A timer or I/O might still end it, so the job goes on.\n${pictureOf(all, true)}`
  );
}

/** There is one if long waits form a cycle, if every thread that has work is in one, or if only handlers are left. */
export function longWaitWarning(byRank: StandingsByRank): string | undefined {
  const all = allOf(byRank).map((each) => (each.isReceiving ? running(each.address) : each));
  const hasNoWork = ({ address, hasReturned, handlers, task, posture }: Standing): boolean =>
    posture !== 'running' && !handlers && (threadOf(address) === 0 ? hasReturned === true : !task);
  const working = all.filter((standing) => !hasNoWork(standing));
  // Receives from any sender name no thread, and so form no cycle.
  const isStill = working.length > 0 && working.every(waitsLong);
  if (!isStill && !new Picture(all, true).cycle()) return heldUpEndWarning(all);
  return (
    `warning: this looks like a deadlock, since its waits have lasted ${LONG_WAIT_MS / 1000} s. ` +
    `A timer, a signal or I/O might still end them, so the job goes on.\n${pictureOf(all, true)}`
  );
}
