// SharedArrayBuffers, platform objects and what is transferred cross between threads only by
// postMessage. Every thread has a port to the pool manager, which holds the objects of a message until
// whichever thread gets that message asks.
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { setIdleTimeout } from '../core/clock.js';
import type { Messaging } from '../p2p/messaging.js';
import { addressOf, type Frame, POOL_MANAGER_THREAD, Kind, threadOf } from '../wire/frame.js';
import type { Sharing } from '../wire/tags.js';
import { labelOf, type BufferSet, Shares } from './shares.js';

function* drain(port: MessagePort): Generator<BufferSet> {
  for (let entry; (entry = receiveMessageOnPort(port));) yield entry.message as BufferSet;
}

/** One thread's connection to the SharedBufferBroker. */
export class SharedBufferChannel {
  private readonly awaited = new Map<string, (buffers: BufferSet['objects']) => void>();

  private constructor(
    private readonly messaging: Messaging,
    private readonly port: MessagePort,
    private readonly lot: object | undefined,
  ) {}

  /** See `Sharing.lot` for `lot`. */
  static open(messaging: Messaging, port: MessagePort, lot?: object): SharedBufferChannel {
    const bufferChannel = new SharedBufferChannel(messaging, port, lot);
    messaging.receiver.fetchSharedBuffers = (frame, then) => bufferChannel.fetch(frame, then);
    messaging.progress.dispatcher.on(Kind.SharedBuffers, () => bufferChannel.collect());
    return bufferChannel;
  }

  /** Returns the Sharing for the frame of this kind that starts or answers request `id`. */
  sharing(kind: Kind, id: number, transfer?: readonly object[]): Sharing {
    return new Shares(this.port, kind, id, transfer, this.lot);
  }

  private collect(): void {
    for (const { label, objects } of drain(this.port)) {
      const then = this.awaited.get(label);
      this.awaited.delete(label);
      then?.(objects);
    }
  }

  private fetch(frame: Frame, then: (buffers: BufferSet['objects']) => void): void {
    const { sender, rank } = this.messaging;
    const label = labelOf(frame.kind, frame.argument);
    this.awaited.set(label, then);
    sender.send(addressOf(rank, POOL_MANAGER_THREAD), Kind.Fetch, 0, threadOf(frame.source), label);
  }
}

const COLLECT_AFTER_MS = 100;
const BALLAST_BYTES = 128 << 20;

/** Runs on the pool manager, and holds each message's objects until its receiver asks for them. */
export class SharedBufferBroker {
  private readonly ports = new Map<number, MessagePort>();
  private readonly held = new Map<string, BufferSet>();
  private collecting = false;

  /** `isIdle` says that this thread has no other work, and so never collects garbage by itself. */
  constructor(
    private readonly messaging: Messaging,
    private readonly isIdle: boolean,
  ) {
    messaging.progress.dispatcher.on(Kind.Fetch, (frame) => this.serveFetch(frame));
  }

  connect(thread: number, port: MessagePort): void {
    this.ports.set(thread, port);
    port
      .on('message', (sharedBuffers: BufferSet) =>
        this.held.set(sharedBuffers.label, sharedBuffers),
      )
      .unref();
  }

  disconnect(thread: number): void {
    this.collect(thread);
    this.ports.get(thread)?.close();
    this.ports.delete(thread);
  }

  close(): void {
    for (const port of this.ports.values()) port.close();
  }

  private collect(thread: number): void {
    const port = this.ports.get(thread);
    if (port)
      for (const sharedBuffers of drain(port)) this.held.set(sharedBuffers.label, sharedBuffers);
  }

  private serveFetch(frame: Frame): void {
    const { sender, receiver } = this.messaging;
    const label = receiver.read(frame, 'own') as string;
    // The buffers were posted before their frame was sent, so they are here or in that port.
    this.collect(frame.argument);
    const sharedBuffers = this.held.get(label) ?? { label, objects: [], transfer: [] };
    this.held.delete(label);
    this.ports.get(threadOf(frame.source))?.postMessage(sharedBuffers, sharedBuffers.transfer);
    sender.signal(frame.source, Kind.SharedBuffers, 0, 0);
    if (this.isIdle && !this.collecting)
      setIdleTimeout(() => this.provokeCollection(), COLLECT_AFTER_MS);
    this.collecting = true;
  }

  /**
   * V8 does not count shared memory, so this idle thread would keep every buffer that it has relayed
   * alive. It does count an ArrayBuffer, whose pages cost nothing while they are not touched.
   */
  private provokeCollection(): ArrayBuffer {
    this.collecting = false;
    return new ArrayBuffer(BALLAST_BYTES);
  }
}
