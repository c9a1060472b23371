// A launcher's side of a trace: collects the threads' reports, and writes the file.
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { failure, messageOf } from '../base/errors.js';
import { maxTraceEvents } from '../base/limits.js';
import { type Address, addressOf } from '../wire/frame.js';
import { asHtml } from './formats/html.js';
import { asTraceEvents } from './formats/json.js';
import { asPaje } from './formats/paje.js';
import type { Row, TraceReport } from './rows.js';
import { buildTimeline } from './timeline.js';

const FORMATS = { html: asHtml, json: asTraceEvents, paje: asPaje };
const WRITE_BYTES = 1 << 20;

type Reading = Extract<TraceReport, { type: 'clock' }>;

export class Collector {
  private readonly rows = new Map<Address, Row[]>();
  /** The measured clock offsets of each host, in the order of time. */
  private readonly readings = new Map<string | undefined, Reading[]>();
  private readonly limit = maxTraceEvents();
  private count = 0;

  /** `hosts` has the host of each rank, or is undefined if all ranks are on this host. */
  constructor(
    private readonly path: string,
    private readonly hosts: readonly string[] | undefined,
  ) {}

  add(rank: number, report: TraceReport): void {
    if (report.type === 'clock') {
      const host = this.hostOf(rank);
      return void this.readings.set(host, [...(this.readings.get(host) ?? []), report]);
    }
    if ((this.count += report.rows.length) > this.limit) return;
    const address = addressOf(rank, report.thread);
    if (!this.rows.has(address)) this.rows.set(address, []);
    this.rows.get(address)!.push(...report.rows);
  }

  /** Writes the file. Returns a notice for the user, if there is one. */
  write(): string | undefined {
    const { path, count, limit } = this;
    const timeline = buildTimeline(this.rows, (rank, time) => this.align(rank, time));
    this.rows.clear();
    let file: number | undefined;
    try {
      file = openSync(path, 'w');
      let text = '';
      for (const piece of FORMATS[path.slice(-4) as keyof typeof FORMATS](timeline)) {
        if ((text += piece).length < WRITE_BYTES) continue;
        writeFileSync(file, text);
        text = '';
      }
      writeFileSync(file, text);
    } catch (error) {
      throw failure('ERR_TRACE', `cannot write ${path}: ${messageOf(error)}.`);
    } finally {
      if (file !== undefined) closeSync(file);
    }
    if (count <= limit) return undefined;
    return `the trace has only the first ${limit} of ${count} events. INUK_MAX_TRACE_EVENTS allows more.`;
  }

  private hostOf(rank: number): string | undefined {
    return this.hosts?.[rank].replace(/.*@/, '');
  }

  /**
   * Converts a rank's time to rank 0's clock, assuming that the offset drifts evenly from the first
   * reading to the last. A job that failed has only one reading.
   */
  private align(rank: number, time: number): number {
    const readings = this.readings.get(this.hostOf(rank));
    if (!readings) return time;
    const [first, last] = [readings[0], readings.at(-1)!];
    const drift = last === first ? 0 : (last.offset - first.offset) / (last.time - first.time);
    return time + first.offset + drift * (time - first.time);
  }
}
