// The part of a remote rank's proxy that relays frames. It stands in for that rank among the
// others.
import { Field, fromAddon } from '../addon.js';
import { setImmediate } from '../../core/clock.js';
import { PollResult } from '../../core/transport.js';
import { malformed } from '../../wire/bytes.js';
import {
  type Address,
  BODY,
  type Frame,
  frameOf,
  Kind,
  MAX_FRAME_BYTES,
  POOL_THREAD,
  rankOf,
  threadOf,
} from '../../wire/frame.js';
import { isRendezvous, numberIn, PART_TABLE, partTableIn } from '../../wire/payload.js';
import type { Attachment } from '../attachment.js';
import { notice } from '../hub/batch.js';
import { TransferTable } from '../transfers.js';
import type { TrafficDown, TrafficUp } from './packets.js';

const FRAMES_PER_TURN = 256;

/** Sees a remote rank's traffic, for a recording. */
export interface Witness {
  arriving(frame: Frame): void;
  /** Sees a frame before it leaves, and may stamp it. */
  leaving(to: Address, frame: Frame, parts: readonly Uint8Array[] | undefined): void;
}

/** Whether a rendezvous request has a line in its table for each of these parts. */
function lists(frame: Frame, parts: unknown): boolean {
  const count = frame.count;
  return Array.isArray(parts) && parts.length === count && frame.length >= PART_TABLE + 16 * count;
}

export class Relay {
  /** The remote rank's offers, by this engine's number for each. The parts are read in place. */
  private readonly offers = new TransferTable<{ theirs: number; parts: readonly Uint8Array[] }>();
  /** The part tables of offers to the remote rank. They hold addresses in other processes, so they stay here. */
  private readonly tables = new TransferTable<Float64Array, string>();
  private readonly pulls = new TransferTable<{ theirs: number; parts: Uint8Array[] }>();
  /** An empty part, since every access must name a part of the rank that makes it. */
  private readonly window: number;
  private isClosed = false;

  constructor(
    private readonly attachment: Attachment,
    private readonly send: (packet: TrafficDown) => void,
    private readonly witness: Witness | undefined,
  ) {
    this.window = attachment.windows.create(0);
    attachment.transport.onArrival = () => this.drain();
    setImmediate(() => this.drain());
  }

  /** Handles a packet from the remote rank. Throws if it is not one that a remote rank may send. */
  take(packet: TrafficUp): void {
    try {
      if (packet[0] === 'frame') this.pass(packet[1], packet[2], packet[3]);
      else if (packet[0] === 'pull') this.pull(packet[1], packet[2], packet[3]);
      else if (packet[0] === 'access') this.access(packet[1], packet[2], packet[3]);
      else throw malformed();
    } catch (error) {
      throw fromAddon(error);
    }
  }

  close(): void {
    this.isClosed = true;
  }

  private pass(to: Address, bytes: Uint8Array, parts: readonly Uint8Array[] | undefined): void {
    const { transport } = this.attachment;
    if (!(bytes instanceof Uint8Array)) throw malformed();
    const frame = frameOf(0, bytes);
    const { kind, length } = frame;
    const isAllowed =
      kind === Kind.Accessed || (kind >= Kind.Step && kind !== Kind.Spawn && length >= BODY);
    const isAddress = typeof to === 'number' && to >>> 0 === to && threadOf(to) < POOL_THREAD;
    if (!isAllowed || length > MAX_FRAME_BYTES || !isAddress) throw malformed();
    if (isRendezvous(frame) && !lists(frame, parts)) throw malformed();
    this.witness?.leaving(to, frame, parts);
    if (isRendezvous(frame)) {
      const ours = transport.offer(parts!, partTableIn(frame), false, rankOf(to));
      this.offers.add(ours, { theirs: numberIn(frame, 0), parts: parts! });
      frame.memory.doubles[BODY / 8] = ours;
    }
    transport.staging.bytes.set(frame.bytes);
    transport.send(to, length);
  }

  private pull(theirs: number, rank: number, offer: number): void {
    const table = this.tables.take(`${rank} ${offer}`);
    const parts = Array.from({ length: table.length / 2 }, (_, i) => new Uint8Array(table[2 * i]));
    this.pulls.add(this.attachment.transport.pull(rank, offer, parts, table), { theirs, parts });
    this.drain();
  }

  private access(rank: number, fields: Float64Array, data: Uint8Array): void {
    if (!(fields instanceof Float64Array) || fields[Field.Thread] !== 0) throw malformed();
    this.attachment.windows.request(fields, data, rank, this.window);
  }

  private drain(): void {
    const { transport } = this.attachment;
    for (let left = FRAMES_PER_TURN; left > 0; left--) {
      if (this.isClosed) return;
      const frame = transport.next(0);
      if (frame) this.forward(frame);
      else if (transport.pollResult === PollResult.Moving) break;
      else if (transport.arm()) return;
    }
    setImmediate(() => this.drain());
  }

  private forward(frame: Frame): void {
    const { kind, key, source } = frame;
    if (kind === Kind.Fetched) {
      const { theirs, parts } = this.pulls.take(key);
      return this.send(['landed', theirs, parts]);
    }
    if (kind === Kind.Taken) {
      const { theirs } = this.offers.take(key);
      return this.send(['frame', source, notice(Kind.Taken, theirs)]);
    }
    this.witness?.arriving(frame);
    if (isRendezvous(frame))
      this.tables.add(`${rankOf(source)} ${numberIn(frame, 0)}`, partTableIn(frame).slice());
    this.send(['frame', source, frame.bytes]);
  }
}
