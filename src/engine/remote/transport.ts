// The transport of a remote rank. It sends every frame to the rank's proxy in the launcher: see relay.ts.
import { failure, freed, jobEnded } from '../../base/errors.js';
import { Fifo } from '../../base/fifo.js';
import { Action, Field, type NativeWindows } from '../addon.js';
import { setImmediate } from '../../core/clock.js';
import { applyAccess } from '../elements.js';
import { PollResult, type Transport } from '../../core/transport.js';
import { bytesOf } from '../../wire/arrays.js';
import {
  type Address,
  addressOf,
  type Frame,
  frameOf,
  Kind,
  Memory,
  MAX_FRAME_BYTES,
  rankOf,
  threadOf,
} from '../../wire/frame.js';
import { isRendezvous, numberIn } from '../../wire/payload.js';
import { HUB_THREAD, notice } from '../hub/batch.js';
import { type Part, WindowServer } from '../hub/windows.js';
import { copyParts, fillParts, TransferTable } from '../transfers.js';
import type { TrafficDown, TrafficUp } from './packets.js';
import type { Uplink } from './uplink.js';

/** What the transport needs of its rank's connection. */
export interface LauncherConnection extends Pick<Uplink, 'block' | 'loopHasOtherWork'> {
  send(packet: TrafficUp): void;
  /** Passes what has arrived to `RemoteTransport.take`. */
  read(): void;
}

export class RemoteTransport implements Transport {
  readonly staging = new Memory(new ArrayBuffer(MAX_FRAME_BYTES));
  readonly pollResult = PollResult.Crowded;
  onArrival = (): void => {};
  /** Stands in for `loopHasOtherWork`, where that cannot be known. */
  seemsBusy = (): boolean => true;
  private readonly self: Address;
  private readonly frames = new Fifo<Frame>();
  /**
   * Copies of offered parts, kept until their rendezvous request has left or this rank has pulled
   * them.
   */
  private readonly offers = new TransferTable<Uint8Array[]>();
  private readonly pulls = new TransferTable<readonly ArrayBufferView[]>();
  private readonly parts: WindowServer;
  private serial = 0;
  private isClosed = false;

  constructor(
    private readonly rank: number,
    private readonly connection: LauncherConnection,
  ) {
    this.self = addressOf(rank, 0);
    const send = (from: Address, to: Address, head: Uint8Array, tail?: Uint8Array): void =>
      this.route(to, frameOf(from, head, tail));
    this.parts = new WindowServer({ rank, send, notify() {} }, ArrayBuffer);
  }

  get windows(): NativeWindows {
    const { parts, rank: own } = this;
    const find = (id: number): Part => {
      const part = parts.find(id);
      if (!part) throw freed('window');
      return part;
    };
    return {
      create: (bytes) => parts.create(bytes),
      borrow() {
        throw failure('ERR_UNSUPPORTED', 'a remote rank shares no memory.');
      },
      memory: (id) => find(id).memory,
      order: (id) => find(id).order,
      release(id, memory) {
        parts.release(id);
        if (memory) structuredClone(memory, { transfer: [memory as ArrayBuffer] });
      },
      apply: (access, data) =>
        applyAccess(access, new Uint8Array(find(access[Field.Part]).memory), data),
      request: (access, data, rank, window) => {
        const bytes = access[Field.Action] === Action.Get ? new Uint8Array(0) : bytesOf(data);
        if (rank === own) return parts.request(0, access.slice(), bytes, rank, window);
        parts.noteTarget(access, rank, window);
        this.connection.send(['access', rank, access, bytes]);
      },
      takeTargets: (window: number) => parts.takeTargets(window),
    };
  }

  take(packet: TrafficDown): void {
    if (packet[0] === 'landed') this.finishPull(packet[1], packet[2]);
    else if (packet[2][0] === Kind.Access) this.parts.serve(packet[1], packet[2]);
    else this.frames.push(frameOf(packet[1], packet[2]));
  }

  /** Queues a Fault notice, which ends the rank. */
  fault(code: string, text: string): void {
    const words = new TextEncoder().encode(`${code} ${text}`);
    this.keep(frameOf(this.self, notice(Kind.Fault, 0), words));
  }

  send(to: Address, length: number): void {
    this.sendWithTail(to, length, undefined);
  }

  sendWithTail(to: Address, length: number, tail: ArrayBufferView | undefined): void {
    if (this.isClosed) throw jobEnded();
    this.route(
      to,
      frameOf(this.self, this.staging.bytes.subarray(0, length), tail && bytesOf(tail)),
    );
  }

  next(): Frame | undefined {
    if (this.frames.size === 0) this.connection.read();
    return this.frames.shift();
  }

  arm(): boolean {
    return this.frames.size === 0;
  }

  block(milliseconds: number): void {
    if (this.arm()) this.connection.block(milliseconds);
  }

  loopHasOtherWork(): boolean {
    return this.connection.loopHasOtherWork() ?? this.seemsBusy();
  }

  offer(parts: readonly ArrayBufferView[], table: Float64Array): number {
    this.offers.add(++this.serial, copyParts(parts, table));
    return this.serial;
  }

  pull(rank: number, offer: number, parts: readonly ArrayBufferView[]): number {
    const pull = ++this.serial;
    this.pulls.add(pull, parts);
    if (rank !== this.rank) this.connection.send(['pull', pull, rank, offer]);
    else {
      this.finishPull(pull, this.offers.take(offer));
      this.keep(frameOf(this.self, notice(Kind.Taken, offer)));
    }
    return pull;
  }

  close(): void {
    this.isClosed = true;
  }

  private route(to: Address, frame: Frame): void {
    if (rankOf(to) !== this.rank) {
      const parts = isRendezvous(frame) ? this.offers.take(numberIn(frame, 0)) : undefined;
      this.connection.send(['frame', to, frame.bytes, parts]);
    } else if (threadOf(to) === HUB_THREAD) this.parts.serve(frame.source, frame.bytes);
    else this.keep(frame);
  }

  private keep(frame: Frame): void {
    if (this.frames.size === 0) setImmediate(() => this.onArrival());
    this.frames.push(frame);
  }

  private finishPull(pull: number, parts: readonly Uint8Array[]): void {
    fillParts(this.pulls.take(pull), parts);
    this.keep(frameOf(this.self, notice(Kind.Fetched, pull)));
  }
}
