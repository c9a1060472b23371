// A remote rank's socket.
import { invalid } from '../../base/errors.js';
import { Fifo } from '../../base/fifo.js';
import { SUBPROTOCOL } from './packets.js';

/** A piece of a packet, or the reason why the connection has closed. */
export type Arrival = Uint8Array | string;

export interface Uplink {
  /** Sends a piece. Do not call it before the first arrival. */
  send(piece: Uint8Array<ArrayBuffer>): void;
  take(): Arrival | undefined;
  /** Called from the event loop when something has arrived. */
  onArrival: () => void;
  /** Sleeps until there is something to take, or for about this long at most. */
  block(milliseconds: number): void;
  /** Sets whether the socket keeps the process alive. */
  hold(on: boolean): void;
  /** Whether anything else keeps the event loop alive, or undefined if that cannot be known. */
  loopHasOtherWork(): boolean | undefined;
}

/** Converts a job's link to the URL of its WebSocket. */
export function socketUrl(link: unknown): string {
  const url = URL.canParse(String(link)) ? new URL(String(link)) : undefined;
  if (!url || !/^(http|ws)s?:$/.test(url.protocol))
    throw invalid('join', 'the link that `inuk run --remote` has printed', link);
  url.hash = '';
  return url.href.replace(/^http/, 'ws');
}

export class BrowserUplink implements Uplink {
  onArrival = (): void => {};
  private readonly socket: WebSocket;
  private readonly arrivals = new Fifo<Arrival>();

  constructor(url: string) {
    const socket = (this.socket = new WebSocket(url, SUBPROTOCOL));
    // A browser does not tell a page why a socket was refused.
    let why =
      'it does not answer, or refuses the token or the origin of this page (see --origin), ' +
      'or its certificate is not trusted';
    socket.binaryType = 'arraybuffer';
    socket.onopen = () => (why = 'the connection was closed');
    socket.onmessage = ({ data }) => this.arrive(new Uint8Array(data));
    socket.onclose = () => this.arrive(why);
    // A page that is kept for the Back button would keep its socket too.
    globalThis.addEventListener?.('pagehide', () => socket.close());
  }

  send(piece: Uint8Array<ArrayBuffer>): void {
    if (this.socket.readyState === WebSocket.OPEN) this.socket.send(piece);
  }

  take(): Arrival | undefined {
    return this.arrivals.shift();
  }

  block(): void {}

  hold(): void {}

  loopHasOtherWork(): undefined {}

  private arrive(arrival: Arrival): void {
    this.arrivals.push(arrival);
    this.onArrival();
  }
}
