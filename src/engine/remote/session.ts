// A remote rank's connection to its launcher. It lasts for any number of jobs.
import { InuktitutError, messageOf } from '../../base/errors.js';
import type { Layout } from '../bootstrap.js';
import { Assembler, type Down, piecesOf, type Up, type Welcome } from './packets.js';
import { type LauncherConnection, RemoteTransport } from './transport.js';
import type { Uplink } from './uplink.js';

export class Session implements LauncherConnection {
  readonly welcome: Promise<Welcome>;
  /** Why the connection has ended, once it has. */
  ended: InuktitutError | undefined = undefined;
  private readonly assembler = new Assembler<Down>();
  private transport: RemoteTransport | undefined = undefined;
  /** The promise that the launcher's next answer settles. */
  private waiter: { resolve(value: never): void; reject(error: Error): void } | undefined;
  private isWelcome = false;

  constructor(
    private readonly uplink: Uplink,
    private readonly host: string,
  ) {
    uplink.onArrival = () => {
      this.read();
      this.transport?.onArrival();
    };
    this.welcome = this.answer();
  }

  async join(): Promise<{ transport: RemoteTransport; layout: Layout }> {
    const { rank } = await this.welcome;
    const transport = (this.transport = new RemoteTransport(rank, this));
    this.send(['join']);
    return { transport, layout: await this.answer() };
  }

  /** Finishes once no rank needs this one any more. */
  leave(result: Uint8Array | undefined): Promise<void> {
    this.send(['leave', result]);
    return this.answer();
  }

  /** Closes the job's transport, and stops keeping the process alive until the next job. */
  rest(): void {
    this.transport?.close();
    this.transport = undefined;
    this.uplink.hold(false);
  }

  send(packet: Up): void {
    if (this.isWelcome && !this.ended)
      for (const piece of piecesOf(packet)) this.uplink.send(piece);
  }

  read(): void {
    for (let arrival; !this.ended && (arrival = this.uplink.take()) !== undefined;) {
      if (typeof arrival === 'string') return this.lose(arrival);
      try {
        const packet = this.assembler.add(arrival);
        if (packet) this.take(packet);
      } catch (error) {
        this.lose(messageOf(error));
      }
    }
  }

  block(milliseconds: number): void {
    this.uplink.block(milliseconds);
  }

  loopHasOtherWork(): boolean | undefined {
    return this.uplink.loopHasOtherWork();
  }

  private answer<T>(): Promise<T> {
    if (this.ended) return Promise.reject(this.ended);
    this.uplink.hold(true);
    return new Promise((resolve, reject) => (this.waiter = { resolve, reject }));
  }

  private take(packet: Down): void {
    if (packet[0] === 'frame' || packet[0] === 'landed') return this.transport?.take(packet);
    if (packet[0] === 'ended') return this.end(packet[1], packet[2]);
    this.isWelcome = true;
    this.waiter?.resolve(packet[1] as never);
  }

  private lose(why: string): void {
    if (this.isWelcome) this.end('ERR_PEER_LOST', `the launcher at ${this.host} is lost: ${why}.`);
    else this.end('ERR_LAUNCH', `cannot join the job at ${this.host}: ${why}.`);
  }

  private end(code: string, text: string): void {
    this.ended = new InuktitutError(code, text);
    this.transport?.fault(code, text);
    this.waiter?.reject(this.ended);
    this.uplink.hold(false);
  }
}
