// A thread's transport on `ws`: the client of its rank's hub.
import { receiveMessageOnPort, type Transferable } from 'node:worker_threads';
import { failure, jobEnded } from '../../base/errors.js';
import { Fifo } from '../../base/fifo.js';
import { setImmediate } from '../../core/clock.js';
import { PollResult, type Transport } from '../../core/transport.js';
import { bytesOf } from '../../wire/arrays.js';
import {
  type Address,
  addressOf,
  alignUp,
  BODY,
  Frame,
  Kind,
  Memory,
  MAX_FRAME_BYTES,
} from '../../wire/frame.js';
import { copyParts, fillParts, TransferTable } from '../transfers.js';
import { hasWorkBesidesPort } from './handles.js';
import { Bell, type FromHub, type HubConnection, type Reply, type ToHub } from './connection.js';
import { Batch, HUB_THREAD, notice, RECORD_BYTES } from './batch.js';

export class HubClient implements Transport {
  readonly staging = new Memory(new ArrayBuffer(MAX_FRAME_BYTES));
  /**
   * A client never spins. That takes the CPU from the hubs, and on two cores halves a message's
   * speed.
   */
  readonly pollResult = PollResult.Crowded;
  onArrival = (): void => {};
  private readonly self: Address;
  private readonly outgoing = new Batch();
  /** Messages that the event loop has taken from the port, and `next` has not yet read. */
  private readonly buffered = new Fifo<FromHub>();
  private readonly own = new Fifo<ArrayBuffer>();
  private readonly pulls = new TransferTable<readonly ArrayBufferView[]>();
  private frame = new Frame(new Memory(new ArrayBuffer(BODY)), 0, 0, 0, true);
  private at = BODY;
  private taken = 0;
  private isClosed = false;
  private serial: number;

  /** This thread's numbers start after `idBase`. */
  constructor(
    readonly rank: number,
    private readonly connection: HubConnection,
    idBase: number,
  ) {
    this.self = addressOf(rank, connection.thread);
    this.serial = idBase;
    connection.port.on('message', (message: FromHub) => {
      this.buffered.push(message);
      this.onArrival();
    });
  }

  /** Calls a method of the hub, and blocks until the hub has answered. */
  call(service: string, method: string, args: unknown[], transfer?: Transferable[]): unknown {
    const { answers, bell } = this.connection;
    const answered = Atomics.load(bell, Bell.Answered);
    this.post([service, method, args, true], transfer);
    while (Atomics.load(bell, Bell.Answered) === answered)
      Atomics.wait(bell, Bell.Answered, answered);
    const [failed, value] = receiveMessageOnPort(answers)!.message as Reply;
    if (failed) throw failure('ERR_SYSTEM', `${value}.`);
    return value;
  }

  /** Returns a number that no other thread of the rank uses. */
  newNumber(): number {
    return ++this.serial;
  }

  tell(service: string, method: string, args: unknown[], transfer?: Transferable[]): void {
    if (!this.isClosed) this.post([service, method, args, false], transfer);
  }

  send(to: Address, length: number): void {
    this.sendWithTail(to, length, undefined);
  }

  sendWithTail(to: Address, length: number, tail: ArrayBufferView | undefined): void {
    this.outgoing.add(this.self, to, this.staging.bytes.subarray(0, length), tail && bytesOf(tail));
    const batch = this.outgoing.take();
    // What a thread sends itself has arrived by the time that the call returns.
    if (to !== this.self || this.staging.bytes[0] === Kind.FlushMarker) return this.post(batch);
    if (this.own.size === 0) setImmediate(() => this.onArrival());
    this.own.push(batch);
  }

  next(): Frame | undefined {
    if (this.at === this.frame.memory.bytes.length && !this.takeMessage()) return undefined;
    const { frame, at } = this;
    const { words } = frame.memory;
    frame.moveTo(at + RECORD_BYTES, words[at / 4 + 2] | 0, words[at / 4] | 0);
    this.at = frame.at + alignUp(frame.length);
    return frame;
  }

  arm(): boolean {
    const { bell } = this.connection;
    if (this.at < this.frame.memory.bytes.length || this.own.size > 0) return false;
    Atomics.store(bell, Bell.Taken, this.taken);
    return this.buffered.size === 0;
  }

  block(milliseconds: number): void {
    if (this.arm())
      Atomics.wait(this.connection.bell, Bell.Posted, this.taken, Math.max(milliseconds, 0));
  }

  loopHasOtherWork(): boolean {
    return hasWorkBesidesPort();
  }

  unref(): void {
    this.connection.port.unref();
  }

  /** The hub gets a copy, whether or not the parts are borrowed. */
  offer(parts: readonly ArrayBufferView[], table: Float64Array): number {
    const copies = copyParts(parts, table).map((copy) => copy.buffer);
    this.tell('hub', 'offer', [++this.serial, copies], copies);
    return this.serial;
  }

  pull(rank: number, offer: number, parts: readonly ArrayBufferView[]): number {
    this.pulls.add(++this.serial, parts);
    this.tell('hub', 'pull', [this.serial, rank, offer, parts.map((part) => part.byteLength)]);
    return this.serial;
  }

  close(): void {
    this.isClosed = true;
    this.connection.port.close();
  }

  private post(message: ToHub, transfer?: Transferable[]): void {
    if (this.isClosed) throw jobEnded();
    Atomics.add(this.connection.bell, Bell.Sent, 1);
    this.connection.port.postMessage(message, transfer);
  }

  private takeMessage(): boolean {
    const { bell, port } = this.connection;
    const hasMore = (): boolean => !this.isClosed && Atomics.load(bell, Bell.Posted) !== this.taken;
    const message =
      this.buffered.shift() ??
      (hasMore() ? (receiveMessageOnPort(port)?.message as FromHub) : undefined);
    if (message) this.taken = (this.taken + 1) | 0;
    const batch = !message
      ? this.own.shift()
      : message instanceof ArrayBuffer
        ? message
        : this.finishPull(...message);
    if (!batch) return false;
    this.frame = new Frame(new Memory(batch), 0, 0, 0, true);
    this.at = 0;
    return true;
  }

  /** Completes a pull, and returns a batch with its Fetched notice. */
  private finishPull(pull: number, parts: ArrayBuffer[]): ArrayBuffer {
    fillParts(
      this.pulls.take(pull),
      parts.map((part) => new Uint8Array(part)),
    );
    const batch = new Batch();
    batch.add(addressOf(this.rank, HUB_THREAD), this.self, notice(Kind.Fetched, pull));
    return batch.take();
  }
}
