// The message contents that let one rank be replayed alone. Each thread logs what it sends to other
// ranks, since a receiver may never fetch a large message. It also logs the results of its own
// collectives.
import type { Outcome } from '../base/outcome.js';
import { arrayKindOf, bytesOf, NOT_AN_ARRAY, elementBytes } from '../wire/arrays.js';
import {
  type Address,
  alignUp,
  BODY,
  Frame,
  type Kind,
  Memory,
  rankOf,
  threadOf,
  writeHeader,
  writeTime,
} from '../wire/frame.js';
import { Form, writeForm } from '../wire/payload.js';
import { LogReader } from './log/reader.js';
import { Sym } from './log/symbols.js';
import { LogWriter } from './log/writer.js';
import { type Life, livesOf, logPath } from './recording.js';
import { outcomeToBytes, toBytes } from './values.js';

export interface Envelope {
  readonly to: Address;
  readonly job: number;
  readonly kind: Kind;
  readonly key: number;
  readonly argument: number;
  readonly check: number;
  readonly time: number;
}

const HEADER_BYTES = 7 * 8;

export class DataWriter {
  private readonly log: LogWriter;

  constructor(directory: string, life: Life) {
    this.log = new LogWriter(logPath(directory, life, 'data'));
  }

  message({ to, job, kind, key, argument, check, time }: Envelope, value: unknown): void {
    const arrayKind = arrayKindOf(value);
    // The value has been sent, so what cannot be copied was left out of it.
    const body = arrayKind === NOT_AN_ARRAY ? toBytes(value, true) : bytesOf(value as Uint8Array);
    this.log.put(Sym.Message, to, time);
    this.log.blob(bytesOf(Float64Array.of(job, kind, key, argument, check, time, arrayKind)));
    this.log.blob(body);
  }

  outcome(outcome: Outcome): void {
    this.log.put(Sym.Turn, 0, 0);
    this.log.blob(outcomeToBytes(outcome));
  }

  close(): void {
    this.log.close();
  }
}

/**
 * Reads the blob after the current symbol. It is missing only if the thread died before writing it.
 */
function takeBlob(log: LogReader): Uint8Array | undefined {
  log.next();
  if (log.type !== Sym.Blob && log.type !== Sym.End) throw log.corruptionError();
  return log.type === Sym.Blob ? log.blob : undefined;
}

/** Reads, in one pass, the data logs of all the threads that have had the address `source`. */
export class DataReader {
  private readonly paths: string[];
  private log: LogReader | undefined = undefined;

  constructor(
    directory: string,
    private readonly source: Address,
  ) {
    this.paths = livesOf(directory, rankOf(source))
      .filter(({ thread }) => thread === threadOf(source))
      .map((life) => logPath(directory, life, 'data'));
  }

  outcome(): Uint8Array | undefined {
    const log = this.seek(Sym.Turn);
    return log && takeBlob(log);
  }

  /** Returns the next message that `isWanted` accepts, as one frame however large it is. */
  message(isWanted: (envelope: Envelope) => boolean): Frame | undefined {
    for (let log; (log = this.seek(Sym.Message));) {
      const to = log.value;
      const header = takeBlob(log);
      const body = header && takeBlob(log);
      if (!body) continue;
      if (header.length !== HEADER_BYTES) throw log.corruptionError();
      const [job, kind, key, argument, check, time, arrayKind] = new Float64Array(header.buffer);
      if (!isWanted({ to, job, kind: kind as Kind, key, argument, check, time })) continue;
      const memory = new Memory(new ArrayBuffer(BODY + alignUp(body.length)));
      writeHeader(memory, kind as Kind, key, argument, check);
      writeTime(memory, time);
      if (arrayKind === NOT_AN_ARRAY) writeForm(memory, Form.Encoded, arrayKind, body.length);
      else writeForm(memory, Form.Array, arrayKind, body.length / elementBytes(arrayKind));
      memory.bytes.set(body, BODY);
      return new Frame(memory, 0, BODY + body.length, this.source, false);
    }
    return undefined;
  }

  private seek(type: number): LogReader | undefined {
    for (;;) {
      const { log } = this;
      if (log?.type === type) return log;
      if (log?.type === Sym.Blob) log.next();
      else if (log && log.type !== Sym.End) takeBlob(log);
      else if (this.paths.length > 0) this.log = new LogReader(this.paths.shift()!);
      else return undefined;
    }
  }
}
