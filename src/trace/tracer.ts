// Notes what one thread does, and sends that to the launcher.
import { performance as nodePerformance } from 'node:perf_hooks';
import { hostClock, now } from '../core/clock.js';
import type { Operation } from '../core/request.js';
import { type Category, type FrameOutput, setTracer, type Tracing } from '../core/trace-hooks.js';
import type { Transport } from '../core/transport.js';
import type { WaitReason } from '../core/wait-reason.js';
import { serviceNameOf } from '../p2p/service.js';
import type { MessagingWithPorts } from '../ports/table.js';
import { muted } from '../replay/mute.js';
import type { Layout } from '../engine/bootstrap.js';
import { type Address, BODY, Frame, isMessage, Kind } from '../wire/frame.js';
import { sizeOf } from '../wire/payload.js';
import { Clocks } from './clocks.js';
import type { Row, TraceReport } from './rows.js';

/**
 * Where a thread sends its trace. Only our own launcher has `tell`, and only it asks for a trace.
 */
interface TraceSink {
  tell?(report: TraceReport): void;
}

// Few enough rows for a single write, so that no other thread's write can interleave with it.
const ROWS_PER_REPORT = 256;
const FLUSH_AFTER_US = 100_000;
const MIN_WAIT_US = 2;
// An event loop that ran for longer than this has run code of the application's.
const LOOP_OVERHEAD_US = 300;
const MAX_AWAITED = 3;
const MAX_TEXT = 1000;

const VERBS: Record<number, string> = {
  [Kind.Post]: 'post',
  [Kind.Call]: 'call',
  [Kind.Spawn]: 'spawn',
  [Kind.Result]: 'result',
  [Kind.Thrown]: 'throw',
  [Kind.Step]: 'step of a collective',
  [Kind.Greeting]: 'step of a collective',
  [Kind.PortRequest]: 'use of a port',
};

/**
 * Serializes the data of a mark. It is muted, since JSON.stringify may call the application's
 * getters, which a replay without a trace would not.
 */
const jsonOf = muted((data: unknown): string | undefined => {
  try {
    const json = JSON.stringify(data, (_, value) =>
      typeof value === 'bigint' ? String(value) : value,
    );
    return json?.length > MAX_TEXT ? JSON.stringify(`${json.slice(0, MAX_TEXT)}...`) : json;
  } catch {
    return '"(not JSON)"';
  }
});

function awaitedText(reasons: Iterable<WaitReason>): string {
  const texts: string[] = [];
  let count = 0;
  for (const { text } of reasons) {
    if (++count > MAX_AWAITED) return `await ${texts.join('; ')}; and more`;
    if (text !== '' && !texts.includes(text)) texts.push(text);
  }
  return `await ${texts.join('; ') || 'a timer, I/O or a handler'}`;
}

function idleMicroseconds(): number {
  return 1000 * nodePerformance.nodeTiming.idleTime;
}

class Tracer implements Tracing {
  private rows: Row[] = [];
  private depth = 0;
  private spans = 0;
  private readonly base = clockBase();
  private flushedAt = this.time();
  private messaging: MessagingWithPorts | undefined = undefined;
  private clocks: Clocks | undefined = undefined;
  /**
   * Since when the progress engine has had no turn. `rest` has when it went back to the event loop.
   */
  private idleSince: number | undefined = undefined;
  private awaited = 'await';
  private reasons: () => Iterable<WaitReason> = () => [];
  private hasBegun = false;
  private rest: { time: number; idle: number } | undefined = undefined;

  constructor(
    private readonly thread: number,
    private readonly launcher: TraceSink,
  ) {}

  attach(messaging: MessagingWithPorts): void {
    this.messaging = messaging;
  }

  explainWaits(reasons: () => Iterable<WaitReason>): void {
    this.reasons = reasons;
  }

  /**
   * Marks an edge of the job and compares clocks. A main thread calls this before main and after
   * the job.
   */
  atEdge(messaging: MessagingWithPorts, layout: Layout): void {
    this.attach(messaging);
    const isAtEnd = this.hasBegun;
    if (isAtEnd) this.add(['edge', this.time()]);
    // A replay runs on one host.
    const report = messaging.progress.ordering?.isReplaying
      ? undefined
      : (this.clocks ??= new Clocks(messaging, layout, () => this.time())).compare();
    if (report) this.launcher.tell!(report);
    if (!isAtEnd) this.add(['edge', this.time()]);
    this.hasBegun = true;
  }

  begin(category: Category, name: string): void {
    this.depth++;
    this.add(['begin', this.time(), category, name]);
  }

  end(): void {
    if (this.depth === 0) return;
    this.depth--;
    this.add(['end', this.time()]);
  }

  endAll(): void {
    while (this.depth > 0) this.end();
  }

  open(category: Category, name: string): () => void {
    const id = ++this.spans;
    this.add(['begin', this.time(), category, name, id]);
    return () => this.add(['end', this.time(), id]);
  }

  follow(
    operation: Pick<Operation<unknown>, 'whenFinished'>,
    category: Category,
    name: string,
  ): void {
    operation.whenFinished(this.open(category, name));
  }

  mark(name: string, data: unknown): void {
    const [text, json] = [String(name).slice(0, MAX_TEXT), jsonOf(data)];
    this.add(json === undefined ? ['mark', this.time(), text] : ['mark', this.time(), text, json]);
  }

  watch(transport: Transport): FrameOutput {
    const note = (to: Address, length: number): void =>
      this.sent(to, new Frame(transport.staging, 0, length, 0, true));
    return {
      send: (to, length) => (note(to, length), transport.send(to, length)),
      sendWithTail: (to, length, tail) => (
        note(to, length + tail.byteLength),
        transport.sendWithTail(to, length, tail)
      ),
      offer: (parts, table, copy, rank) => transport.offer(parts, table, copy, rank),
    };
  }

  received({ kind, source, argument }: Frame): void {
    // A main thread only passes a task on.
    if (isTraced(kind) && !(kind === Kind.Spawn && this.thread === 0))
      this.add(['receive', this.time(), source, kind, argument]);
  }

  idle(): void {
    if (this.rest) this.endRest(this.time());
    // A pool thread that has no task waits for nothing.
    if (this.idleSince !== undefined || (this.thread !== 0 && this.depth === 0)) return;
    this.awaited = awaitedText(this.reasons());
    this.idleSince = this.time();
  }

  busy(): void {
    this.endWait(this.time());
  }

  rested(): void {
    if (this.idleSince !== undefined) this.rest = { time: this.time(), idle: idleMicroseconds() };
    if (this.thread !== 0) this.flush();
  }

  /**
   * Sends the rows so far, including a long wait that is still open, so that it shows even if the
   * thread is killed.
   */
  flush(): void {
    const time = this.time();
    if (this.idleSince !== undefined && time - this.idleSince > FLUSH_AFTER_US) {
      const wasResting = this.rest !== undefined;
      this.endWait(time);
      this.idleSince = time;
      if (wasResting) this.rest = { time, idle: idleMicroseconds() };
    }
    this.send(time);
  }

  private time(): number {
    return Math.round(1e6 * now() + this.base) / 1000;
  }

  private sent(to: Address, frame: Frame): void {
    const { kind, key, argument } = frame;
    if (!isTraced(kind)) return;
    const verb =
      kind === Kind.PortMessage
        ? this.messaging!.portTable.stateOf(key).mailbox.title
        : (VERBS[kind] ?? 'notice');
    const isToService = kind === Kind.Post || kind === Kind.Call || kind === Kind.Spawn;
    const name = isToService ? `${verb} ${serviceNameOf(key)}` : verb;
    this.add([
      'send',
      this.time(),
      to,
      kind,
      argument,
      name,
      frame.length > BODY ? sizeOf(frame) : 0,
    ]);
  }

  private endRest(time: number): void {
    const { time: since, idle } = this.rest!;
    const asleepUntil = since + idleMicroseconds() - idle;
    this.rest = undefined;
    if (time - asleepUntil > LOOP_OVERHEAD_US) this.endWait(asleepUntil);
  }

  private endWait(time: number): void {
    if (this.rest) this.endRest(time);
    const { idleSince } = this;
    this.idleSince = undefined;
    if (idleSince !== undefined && time - idleSince >= MIN_WAIT_US)
      this.rows.push(['begin', idleSince, 'wait', this.awaited], ['end', time]);
  }

  private add(row: Row): void {
    this.endWait(row[1]);
    this.rows.push(row);
    this.flushIfDue(row[1]);
  }

  flushIfDue(time = this.time()): void {
    if (this.rows.length >= ROWS_PER_REPORT || time - this.flushedAt > FLUSH_AFTER_US)
      this.send(time);
  }

  private send(time: number): void {
    const { rows, thread } = this;
    this.flushedAt = time;
    if (rows.length === 0) return;
    this.rows = [];
    this.launcher.tell!({ type: 'rows', thread, rows });
  }
}

function isTraced(kind: number): boolean {
  return isMessage(kind as Kind) || kind === Kind.Step || kind === Kind.Greeting;
}

/**
 * The host's clock, in nanoseconds, when `now` was 0. An interrupted reading is too late, so the
 * least of several is taken.
 */
function clockBase(): number {
  const readings = Array.from({ length: 8 }, () => {
    const before = now();
    const [seconds, nanoseconds] = hostClock();
    return seconds * 1e9 + nanoseconds - 1e6 * before;
  });
  return Math.min(...readings);
}

/** Call before this thread's messaging is made. */
export function startTracer(
  thread: number,
  launcher: TraceSink,
): Pick<Tracer, 'attach' | 'atEdge'> {
  const tracer = new Tracer(thread, launcher);
  setTracer(tracer);
  return tracer;
}
