// The rows of a job's threads, put together: on one clock, with each message joined to its arrival.
import { Fifo } from '../base/fifo.js';
import type { Category } from '../core/trace-hooks.js';
import { type Address, Kind, rankOf, threadOf } from '../wire/frame.js';
import { inCausalOrder } from './causal.js';
import type { Row } from './rows.js';

// Times are whole nanoseconds. A thread's rows are this far apart at least, so that spans nest.
const GAP = 2;
/** A shorter gap is not shown as computing: it is mostly the library's work between two turns. */
const MIN_COMPUTING = 50_000;

export interface TimelineSpan {
  readonly category: Category | 'compute';
  readonly name: string;
  readonly start: number;
  end: number;
  /** How many spans enclose it. Undefined for one that may overlap others. */
  readonly depth: number | undefined;
}

export interface Arrow {
  readonly name: string;
  readonly bytes: number;
  readonly from: Lane;
  sent: number;
  /** The address that the message was sent to, or once it has arrived the thread that got it. */
  to: Address;
  received: number | undefined;
}

export interface Lane {
  readonly address: Address;
  /** Sorted by start time. */
  readonly spans: TimelineSpan[];
  readonly marks: { readonly time: number; readonly name: string; readonly json?: string }[];
}

export interface Timeline {
  /** Sorted by address. */
  readonly lanes: Lane[];
  /** Sorted by the time of sending. */
  readonly arrows: Arrow[];
  readonly end: number;
}

/** Messages with the same key arrive in the order in which they were sent. */
function keyOf(from: Address, to: Address, kind: number, argument: number): string {
  return `${from} ${kind === Kind.Spawn ? 'pool' : to} ${kind} ${argument}`;
}

function joinMessages(threads: readonly (readonly [Lane, Row[]])[]): Map<Row, Arrow> {
  const arrows = new Map<Row, Arrow>();
  const inFlight = new Map<string, Fifo<Arrow>>();
  for (const [from, rows] of threads) {
    for (const row of rows) {
      if (row[0] !== 'send') continue;
      const [, , to, kind, argument, name, bytes] = row;
      const key = keyOf(from.address, to, kind, argument);
      const arrow: Arrow = { name, bytes, from, sent: -1, to, received: undefined };
      if (!inFlight.has(key)) inFlight.set(key, new Fifo());
      inFlight.get(key)!.push(arrow);
      arrows.set(row, arrow);
    }
  }
  for (const [{ address }, rows] of threads) {
    for (const row of rows) {
      const arrow =
        row[0] === 'receive' && inFlight.get(keyOf(row[2], address, row[3], row[4]))?.shift();
      if (arrow) arrows.set(row, arrow);
    }
  }
  return arrows;
}

/**
 * Adds a 'compute' span for a gap in which a main thread neither waits nor runs a handler, and so
 * runs the program's own code.
 */
function addComputing({ spans }: Lane, after: number, before: number): void {
  if (before - after < MIN_COMPUTING) return;
  spans.push({
    category: 'compute',
    name: 'main',
    start: after + GAP,
    end: before - GAP,
    depth: 0,
  });
}

/** `align` puts a time of a rank's host on rank 0's clock. */
export function buildTimeline(
  rowsOf: ReadonlyMap<Address, Row[]>,
  align: (rank: number, time: number) => number,
): Timeline {
  const threads = [...rowsOf]
    .toSorted(([a], [b]) => a - b)
    .map(([address, rows]): [Lane, Row[]] => [{ address, spans: [], marks: [] }, rows]);
  const arrows = joinMessages(threads);
  const origin = threads.reduce(
    (least, [{ address }, rows]) => Math.min(least, align(rankOf(address), rows[0][1])),
    Infinity,
  );
  const states = threads.map(([lane]) => ({
    lane,
    last: -GAP,
    nested: [] as TimelineSpan[],
    open: new Map<number, TimelineSpan>(),
    /** On a main thread in a job: since when no nested span has been open. */
    freeSince: undefined as number | undefined,
  }));
  const isReady = (row: Row): boolean => row[0] !== 'receive' || arrows.get(row)?.sent !== -1;

  for (const [index, row] of inCausalOrder(
    threads.map(([, rows]) => rows),
    isReady,
  )) {
    const state = states[index];
    const { lane, nested, open } = state;
    const arrow = arrows.get(row);
    const measured = Math.round(1000 * (align(rankOf(lane.address), row[1]) - origin));
    // The remaining error between two clocks must not make a message arrive before it was sent.
    const time = (state.last = Math.max(measured, state.last + GAP, (arrow?.sent ?? -GAP) + GAP));
    const { freeSince } = state;
    if (
      freeSince !== undefined &&
      nested.length === 0 &&
      (row[0] === 'edge' || (row[0] === 'begin' && row[4] === undefined))
    )
      addComputing(lane, freeSince, time);
    if (row[0] === 'edge') state.freeSince = freeSince === undefined ? time : undefined;
    else if (row[0] === 'mark') lane.marks.push({ time, name: row[2], json: row[3] });
    else if (row[0] === 'send') arrow!.sent = time;
    else if (row[0] === 'receive') {
      if (arrow && arrow.sent >= 0) [arrow.to, arrow.received] = [lane.address, time];
    } else if (row[0] === 'end') {
      const span = row[2] === undefined ? nested.pop() : open.get(row[2]);
      if (span) span.end = time;
      if (freeSince !== undefined && row[2] === undefined) state.freeSince = time;
    } else {
      const [, , category, name, id] = row;
      const span = {
        category,
        name,
        start: time,
        end: -1,
        depth: id === undefined ? nested.length : undefined,
      };
      lane.spans.push(span);
      if (id === undefined) nested.push(span);
      else open.set(id, span);
    }
  }
  const end = states.reduce((most, { last }) => Math.max(most, last), 0) + GAP;
  for (const { lane, nested, freeSince, last } of states) {
    for (const span of lane.spans) if (span.end < 0) span.end = end;
    // A rank that has failed, or was ended, has no last edge.
    if (freeSince !== undefined && nested.length === 0) addComputing(lane, freeSince, last);
    lane.spans.sort((a, b) => a.start - b.start);
  }
  const sent = [...new Set(arrows.values())].sort((a, b) => a.sent - b.sent);
  return { lanes: states.map(({ lane }) => lane), arrows: sent, end };
}

export function titleOf(address: Address): string {
  return threadOf(address) === 0 ? 'main' : `thread ${threadOf(address)}`;
}

/** Gives each span that may overlap others the first row in which it does not. */
export function rowsOf(spans: readonly TimelineSpan[], most: number): Map<TimelineSpan, number> {
  const ends: number[] = [];
  const rows = new Map<TimelineSpan, number>();
  for (const span of spans) {
    if (span.depth !== undefined) continue;
    const free = ends.findIndex((end) => end <= span.start);
    const row = free < 0 ? ends.length : free;
    if (row >= most) continue;
    ends[row] = span.end;
    rows.set(span, row);
  }
  return rows;
}
