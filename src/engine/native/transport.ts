import {
  type Direct,
  NOT_A_RECORD,
  Register,
  REGISTER_COUNT,
  WIDE_COUNT,
} from '../../core/direct.js';
import { addon, type Endpoint, fromAddon } from '../addon.js';
import { PollResult, type Transport } from '../../core/transport.js';
import { type Address, Frame, Memory } from '../../wire/frame.js';
import { readRecord } from '../../wire/records/reader.js';
import { RecordWriter } from '../../wire/records/writer.js';

/** A record in the inbox is a stamp (8 bytes), a length, a source and the frame. */
const RECORD_BYTES = 16;

/** The addon's transports. The addon chooses between them by destination. */
export class NativeTransport implements Transport {
  readonly staging: Memory;
  readonly direct: Direct;
  pollResult: PollResult = PollResult.Quiet;
  onArrival = (): void => {};
  private readonly endpoint: Endpoint;
  private readonly registers: Int32Array;
  private readonly frame: Frame;

  /** Pass `spins` as false for a thread that seldom has work, so that it never spins. */
  constructor(
    engine: number,
    thread: number,
    private readonly spins = true,
  ) {
    this.endpoint = addon().attach(engine, thread, () => this.onArrival());
    this.staging = new Memory(this.endpoint.staging);
    this.registers = new Int32Array(this.endpoint.registers, 0, REGISTER_COUNT);
    this.frame = new Frame(new Memory(this.endpoint.inbox), 0, 0, 0, true);
    const { endpoint, registers, frame } = this;
    const record = new Memory(endpoint.record);
    const writer = new RecordWriter(endpoint.record);
    this.direct = {
      sendValue: endpoint.sendValue,
      sendToPort: endpoint.sendToPort,
      receiveFromPort: endpoint.receiveFromPort,
      fetchAtOnce: endpoint.fetchAtOnce,
      runPlan: endpoint.runPlan,
      receiveStep: endpoint.receiveStep,
      registers,
      wide: new Float64Array(endpoint.registers, registers.byteLength, WIDE_COUNT),
      asRecord: (value) =>
        (registers[Register.RecordBytes] = writer.write(value)) > 0 ? record.words : value,
      cloneRecord(value) {
        const size = writer.write(value);
        return size > 0 ? readRecord(record, 0, size) : NOT_A_RECORD;
      },
      frame: () =>
        frame.moveTo(
          registers[Register.Found] + RECORD_BYTES,
          registers[Register.Length],
          registers[Register.Source],
        ),
    };
  }

  send(to: Address, length: number): void {
    this.registers[Register.To] = to;
    this.registers[Register.Length] = length;
    try {
      this.endpoint.sendStaged();
    } catch (error) {
      throw fromAddon(error);
    }
  }

  sendWithTail(to: Address, length: number, tail: ArrayBufferView): void {
    this.registers[Register.To] = to;
    this.registers[Register.Length] = length;
    try {
      this.endpoint.sendWithTail(tail);
    } catch (error) {
      throw fromAddon(error);
    }
  }

  next(spinMicroseconds: number): Frame | undefined {
    const { registers, frame } = this;
    registers[Register.Spin] = this.spins ? spinMicroseconds : 0;
    this.endpoint.next();
    const found = registers[Register.Found];
    if (found < 0) {
      this.pollResult =
        this.spins || found === PollResult.Moving ? (found as PollResult) : PollResult.Crowded;
      return undefined;
    }
    const { words } = frame.memory;
    return frame.moveTo(found + RECORD_BYTES, words[(found >> 2) + 2], words[(found >> 2) + 3]);
  }

  arm(): boolean {
    return this.endpoint.arm();
  }

  block(milliseconds: number): void {
    this.endpoint.block(milliseconds);
  }

  loopHasOtherWork(): boolean {
    // While Node runs its timers, libuv does not count the ones still to come.
    return (
      this.endpoint.loopHasOtherWork() ||
      process.getActiveResourcesInfo().some((type) => type === 'Timeout' || type === 'Immediate')
    );
  }

  unref(): void {
    this.endpoint.unref();
  }

  offer(
    parts: readonly ArrayBufferView[],
    table: Float64Array,
    copy: boolean,
    rank: number,
  ): number {
    try {
      return this.endpoint.offer(parts, table, copy, rank);
    } catch (error) {
      throw fromAddon(error);
    }
  }

  pull(
    rank: number,
    offer: number,
    parts: readonly ArrayBufferView[],
    table: Float64Array,
  ): number {
    try {
      return this.endpoint.pull(rank, offer, parts, table);
    } catch (error) {
      throw fromAddon(error);
    }
  }

  close(): void {
    this.endpoint.close();
  }
}
