// In Node a remote rank's socket has a thread of its own, so that wait() works, and so that what was
// sent leaves while the rank computes.
import {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  Worker,
} from 'node:worker_threads';
import { Fifo } from '../../base/fifo.js';
import { hostSilence } from '../../base/limits.js';
import { ownFile } from '../../base/places.js';
import { hasWorkBesidesPort } from '../hub/handles.js';
import type { Arrival, Uplink } from './uplink.js';

export interface UplinkSetup {
  readonly url: string;
  /** Seconds for which the launcher's host may be silent. */
  readonly silence: number;
  readonly port: MessagePort;
  /** Shared counts: of arrivals, and of the pieces that have been written or dropped. */
  readonly posted: Int32Array;
  readonly written: Int32Array;
}

const EXIT_FLUSH_MS = 1000;

export class NodeUplink implements Uplink {
  onArrival = (): void => {};
  private readonly port: MessagePort;
  private readonly posted = new Int32Array(new SharedArrayBuffer(4));
  private readonly written = new Int32Array(new SharedArrayBuffer(4));
  /** Arrivals that the event loop has taken from the port, and `take` has not yet returned. */
  private readonly buffered = new Fifo<Arrival>();
  private taken = 0;
  private sent = 0;

  constructor(url: string) {
    const { port1, port2: port } = new MessageChannel();
    const workerData: UplinkSetup = {
      url,
      silence: hostSilence(),
      port,
      posted: this.posted,
      written: this.written,
    };
    const script = ownFile('engine/remote/socket-thread.js');
    new Worker(script, { workerData, transferList: [port], execArgv: [] }).unref();
    this.port = port1.on('message', (arrival: Arrival) => {
      this.buffered.push(arrival);
      this.onArrival();
    });
    process.on('exit', () => this.flush());
  }

  send(piece: Uint8Array<ArrayBuffer>): void {
    this.sent = (this.sent + 1) | 0;
    this.port.postMessage(piece, [piece.buffer]);
  }

  take(): Arrival | undefined {
    const arrival = this.buffered.shift() ?? (receiveMessageOnPort(this.port)?.message as Arrival);
    if (arrival !== undefined) this.taken = (this.taken + 1) | 0;
    return arrival;
  }

  block(milliseconds: number): void {
    Atomics.wait(this.posted, 0, this.taken, Math.max(milliseconds, 0));
  }

  hold(on: boolean): void {
    if (on) this.port.ref();
    else this.port.unref();
  }

  loopHasOtherWork(): boolean {
    return hasWorkBesidesPort();
  }

  private flush(): void {
    for (let count; (count = Atomics.load(this.written, 0)) !== this.sent;)
      if (Atomics.wait(this.written, 0, count, EXIT_FLUSH_MS) === 'timed-out') return;
  }
}
