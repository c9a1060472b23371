// What a launcher keeps of a remote rank: every message that it sends, as `RecordedPeers` reads them.
import type { Witness } from '../engine/remote/relay.js';
import { NOT_AN_ARRAY, viewOf } from '../wire/arrays.js';
import { Decoder, NO_PARTS } from '../wire/decoder.js';
import {
  type Address,
  BODY,
  type Frame,
  frameOf,
  isMessage,
  Kind,
  writeTime,
} from '../wire/frame.js';
import { arrayLengthIn, Form, numberIn, PART_TABLE, partTableIn } from '../wire/payload.js';
import { type Revive, TRAVEL, type Travel } from '../wire/tags.js';
import { DataWriter } from './data.js';
import { createLog } from './log/files.js';
import { beginRank, logPath, mainLife } from './recording.js';

export class RemoteRecord implements Witness {
  /** How many times the rank has called `run`. */
  job = 0;
  /** The rank's Lamport clock. */
  private time = 0;
  private readonly data: DataWriter;

  constructor(directory: string, rank: number) {
    beginRank(directory, rank);
    createLog(logPath(directory, mainLife(rank)));
    this.data = new DataWriter(directory, mainLife(rank));
  }

  arriving(frame: Frame): void {
    if (frame.kind >= Kind.Step) this.time = Math.max(this.time, frame.time);
  }

  leaving(to: Address, frame: Frame, parts: readonly Uint8Array[] | undefined): void {
    const { key, argument, check } = frame;
    const kind = frame.kind as Kind;
    if (kind < Kind.Step) return;
    const time = isMessage(kind) ? ++this.time : this.time;
    writeTime(frame.memory, time);
    if (isMessage(kind))
      this.data.message(
        { to, job: this.job, kind, key, argument, check, time },
        valueIn(frame, parts),
      );
  }

  close(): void {
    this.data.close();
  }
}

/** Keeps ports and services in their wire form, so that they are encoded again unchanged. */
const revive: Revive = (type, state) => new OpaqueReference(type, state);

class OpaqueReference {
  constructor(
    private readonly type: string,
    private readonly state: unknown,
  ) {}

  [TRAVEL](): Travel {
    return [this.type, this.state];
  }
}

function valueIn(frame: Frame, parts: readonly Uint8Array[] = []): unknown {
  const form = frame.form;
  const kind = frame.arrayKind;
  if (form === Form.Undefined) return undefined;
  if (form === Form.Number) return numberIn(frame, 0);
  if (form === Form.Array) return viewOf(kind, frame.memory.buffer, BODY, frame.count);
  if (form === Form.Encoded)
    return new Decoder(frame.memory, BODY, frame.count, revive).decode(NO_PARTS, false);
  const buffers = parts.map((part) => part.slice().buffer);
  if (kind !== NOT_AN_ARRAY) return viewOf(kind, buffers[0], 0, arrayLengthIn(frame));
  const start = PART_TABLE + partTableIn(frame).byteLength;
  const encoding = frameOf(
    0,
    numberIn(frame, 2) > 0 ? frame.bytes.subarray(start) : new Uint8Array(buffers.pop()!),
  );
  return new Decoder(encoding.memory, 0, encoding.length, revive).decode(buffers, false);
}
