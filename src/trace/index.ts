/**
 * Reads the `.json` file of `--trace`, for observers of your own.
 *
 * @module inuktitut/trace
 */
import { closeSync, openSync, readFileSync, readSync } from 'node:fs';
import { failure, messageOf } from '../base/errors.js';
import { FIRST_LINE } from './formats/json.js';

/** One event of a trace. */
export interface TraceEvent {
  /** What has happened. 'begin' and 'end' are the two ends of a span. */
  readonly type: 'begin' | 'end' | 'send' | 'receive' | 'mark';
  /** The kind of span, or 'message' or 'mark'. */
  readonly category:
    'compute' | 'handler' | 'wait' | 'thread' | 'collective' | 'rma' | 'message' | 'mark';
  /** The name of the service, port, collective or mark, or what is waited for. */
  readonly name: string;
  /** The rank on which the event has happened. */
  readonly rank: number;
  /** The thread of that rank. 0 is the main thread. */
  readonly thread: number;
  /** Microseconds from the start of the trace. */
  readonly time: number;
  /** The Lamport time, which is greater than that of any event that happened before this one. */
  readonly lamport: number;
  /**
   * The vector time: for each thread, how many of its events happened before this one, or are this
   * one.
   */
  readonly vector: readonly number[];
  /** This thread's place in `vector`. The main threads come first, by rank. */
  readonly index: number;
  /** For a send and its receive: a number that only those two have. */
  readonly message?: number;
  /** For a send or a receive: the rank at the other end. */
  readonly peer?: number;
  /** For a send or a receive: the size of the message. */
  readonly bytes?: number;
  /** The data of a mark, as JSON has kept it. */
  readonly data?: unknown;
}

type Unstamped = Omit<TraceEvent, 'lamport' | 'vector' | 'index'>;

interface Stored {
  readonly ph: string;
  readonly cat: TraceEvent['category'] | 'send' | 'receive';
  readonly name: string;
  readonly pid: number;
  readonly tid: number;
  readonly ts: number;
  readonly dur: number;
  readonly args?: object;
}

const READ_BYTES = 1 << 20;
const MAX_RANKS = 1 << 20;

function rewrittenIn(path: string | URL): Stored[] {
  const events = (JSON.parse(readFileSync(path, 'utf8')) as { traceEvents?: Stored[] })
    ?.traceEvents;
  if (!Array.isArray(events)) throw new Error('it has no traceEvents');
  return events;
}

/** By lines, since the file may be longer than a string can be. */
function* storedIn(path: string | URL): Generator<Stored> {
  const file = openSync(path, 'r');
  try {
    const [chunk, decoder] = [Buffer.alloc(READ_BYTES), new TextDecoder()];
    const head = `${FIRST_LINE}\n`;
    // Another program has written it anew.
    if (chunk.toString('utf8', 0, readSync(file, chunk, 0, head.length, null)) !== head)
      return yield* rewrittenIn(path);
    for (let rest = '', size; (size = readSync(file, chunk)) > 0;) {
      const lines = (rest + decoder.decode(chunk.subarray(0, size), { stream: true })).split('\n');
      rest = lines.pop()!;
      for (const line of lines) {
        if (line === ']}') return;
        yield JSON.parse(line.replace(/,$/, '')) as Stored;
      }
    }
    throw new Error('it is cut short');
  } finally {
    closeSync(file);
  }
}

function eventsFor({
  ph,
  cat,
  name,
  pid: rank,
  tid: thread,
  ts: time,
  dur,
  args,
}: Stored): Unstamped[] {
  const common = { name, rank, thread, time };
  if (cat === 'send' || cat === 'receive')
    return [{ type: cat, category: 'message', ...common, ...args }];
  const event = (type: TraceEvent['type'], more?: object): Unstamped => ({
    type,
    category: cat,
    ...common,
    ...more,
  });
  if (ph === 'X')
    return [event('begin'), event('end', { time: Math.round(1000 * (time + dur)) / 1000 })];
  if (ph === 'i') return [event('mark', args)];
  return ph === 'b' ? [event('begin')] : ph === 'e' ? [event('end')] : [];
}

/** The events of each thread in order, the main threads first. */
function threadsIn(path: string | URL): Unstamped[][] {
  const mains: Unstamped[][] = [];
  const others = new Map<string, Unstamped[]>();
  try {
    for (const stored of storedIn(path)) {
      const { pid, tid } = stored;
      if (!(pid >>> 0 === pid && pid < MAX_RANKS)) throw new Error('an event has no rank');
      const key = `${pid} ${tid}`;
      if (tid !== 0 && !others.has(key)) others.set(key, []);
      (tid === 0 ? (mains[pid] ??= []) : others.get(key)!).push(...eventsFor(stored));
    }
  } catch (error) {
    throw failure('ERR_TRACE', `${path} cannot be read as a .json trace: ${messageOf(error)}.`);
  }
  return [...Array.from(mains, (events) => events ?? []), ...others.values()].map((events) =>
    events.sort((a, b) => a.time - b.time),
  );
}

function* stamped(threads: Unstamped[][]): Generator<TraceEvent> {
  const clocks = threads.map(() => ({
    lamport: 0,
    vector: threads.map(() => 0) as readonly number[],
  }));
  const inFlight = new Map<number | undefined, TraceEvent>();
  // No arrow points backwards, so the order of time is a causal one.
  const all = threads.flatMap((events, index) => events.map((event) => ({ event, index })));
  for (const { event, index } of all.sort((a, b) => a.event.time - b.event.time)) {
    const own = clocks[index];
    const cause = (event.type === 'receive' && inFlight.get(event.message)) || own;
    const vector = own.vector.map(
      (count, each) => Math.max(count, cause.vector[each]) + Number(each === index),
    );
    const result = { ...event, lamport: Math.max(own.lamport, cause.lamport) + 1, vector, index };
    clocks[index] = result;
    if (event.type === 'send') inFlight.set(event.message, result);
    else inFlight.delete(event.message);
    yield result;
  }
}

/**
 * Yields the events of a `.json` trace in causal order. Their timestamps follow from the messages
 * alone: locks and windows order nothing.
 *
 * @throws `ERR_TRACE` if the file is no such trace.
 * @example
 * // node app.js
 * if (process.env.INUK_RANK) await run(() => mark('here'));
 * else {
 *   await launch(import.meta.url, { ranks: 1, trace: 'run.json' });
 *   for (const { type, name } of readTrace('run.json')) if (type === 'mark') console.log(name);
 * }
 * // prints: here
 */
export function readTrace(file: string | URL): Generator<TraceEvent> {
  return stamped(threadsIn(file));
}

/** Whether a chain of messages and of events on one thread leads from `a` to `b`. */
export function happenedBefore(a: TraceEvent, b: TraceEvent): boolean {
  return a.lamport < b.lamport && a.vector[a.index] <= b.vector[a.index];
}
