// A hub's WebSockets: one to each rank that it has had anything for, made on first use.
//
// Both ends first prove that they know the job's secret, without sending it:
//   caller: [version, from, to, nonce]    callee: [nonce, proof]    caller: [proof]    callee: []
// Each proof covers the address that was dialled, so that a call cannot be passed on to another.
// Only then is a binary message read. A rank sends down one socket, whichever end has made it.
import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { type AddressInfo, connect, isIPv6, SocketAddress } from 'node:net';
import { WebSocket, WebSocketServer } from 'ws';
import { failure, messageOf } from '../../base/errors.js';
import { Fifo } from '../../base/fifo.js';
import { hostSilence } from '../../base/limits.js';
import type { Address } from '../../wire/frame.js';
import { PROTOCOL_VERSION } from '../../wire/frame.js';
import { PendingHandshakes } from '../pending-handshakes.js';
import { Batch } from './batch.js';

export type Route = readonly (readonly [host: string, port: number])[];
export type Pieces = Iterator<[head: Uint8Array, tail: Uint8Array]>;

/**
 * A batch is sent once it is this long, so that even with its last frame it stays below
 * `maxPayload`.
 */
const FULL_BYTES = 128 << 10;
const OPTIONS = { maxPayload: 512 << 10, perMessageDeflate: false, skipUTF8Validation: true };
// A mask keeps a page's script from fooling a proxy. Between ranks it would only cost a pass over the bytes.
const CALLER_OPTIONS = { ...OPTIONS, generateMask: (mask: Buffer): void => void mask.fill(0) };
/** Large messages wait while this much is unsent, so that small ones can pass them. */
const HIGH_WATER_BYTES = 1 << 20;
// The limits on dialling are those of native/net/connector.cc.
const FIRST_TIMEOUT_MS = 1000;
const ROUNDS = 4;
const MAX_UNANSWERED = 75;
const PING_SECONDS = 1;
const LOOPBACK = '127.0.0.1';

interface PeerSocket {
  socket: WebSocket | undefined;
  readonly batch: Batch;
  readonly ready: Fifo<ArrayBuffer>;
  readonly streams: Fifo<Pieces>;
}

export interface SocketEvents {
  arrived(rank: number, batch: Uint8Array): void;
  /** Called when a socket has room for more pieces. */
  drained(): void;
  fault(error: unknown): void;
}

export class Sockets {
  routes: readonly Route[] = [];
  private readonly silence = hostSilence();
  private readonly links = new Map<number, PeerSocket>();
  /** The links that have something to send. */
  private readonly busy = new Map<PeerSocket, number>();

  constructor(
    private readonly rank: number,
    private readonly secret: Uint8Array,
    private readonly events: SocketEvents,
  ) {}

  /**
   * Listens, and returns the port. `alias` is the address that peers dial, if this host is behind
   * NAT.
   */
  async listen(host: string, alias?: string): Promise<number> {
    // Browser pages are refused. Only they send an Origin header.
    const verifyClient = ({ origin }: { origin?: string }): boolean => origin === undefined;
    const server = createServer((_, response) =>
      response.writeHead(426, { Connection: 'close' }).end(),
    );
    const pendingHandshakes = new PendingHandshakes(server);
    new WebSocketServer({ ...OPTIONS, server, verifyClient }).on(
      'connection',
      (socket, request) => {
        socket.on('error', () => {});
        const { localAddress = host, localPort = 0 } = request.socket;
        this.answer(socket, destinationOf(alias ?? localAddress, localPort)).then(
          () => pendingHandshakes.trust(request.socket),
          () => socket.terminate(),
        );
      },
    );
    server.listen(0, host);
    await once(server, 'listening');
    return (server.address() as AddressInfo).port;
  }

  send(rank: number, from: Address, to: Address, head: Uint8Array, tail?: Uint8Array): void {
    const link = this.linkTo(rank);
    link.batch.add(from, to, head, tail);
    if (link.batch.bytes >= FULL_BYTES) link.ready.push(link.batch.take());
    this.busy.set(link, rank);
  }

  stream(rank: number, pieces: Pieces): void {
    const link = this.linkTo(rank);
    link.streams.push(pieces);
    this.busy.set(link, rank);
  }

  /** Writes out what is queued. `sendPiece` must pass each piece of a stream on to `send`. */
  flush(sendPiece: (rank: number, head: Uint8Array, tail: Uint8Array) => void): void {
    for (const [link, rank] of this.busy) {
      const { socket, batch, ready, streams } = link;
      if (!socket) continue;
      for (let room = HIGH_WATER_BYTES - socket.bufferedAmount; room > 0 && streams.size > 0;) {
        const { done, value } = streams.peek()!.next();
        if (done) streams.shift();
        else sendPiece(rank, ...value);
        room -= value?.[1].length ?? 0;
      }
      if (batch.bytes > 0) ready.push(batch.take());
      // `drained` is deferred: called from the write callback, it would keep writing and never let
      // the socket be read.
      const written = streams.size > 0 ? () => setImmediate(this.events.drained) : undefined;
      while (ready.size > 0) socket.send(ready.shift()!, written);
      if (streams.size === 0) this.busy.delete(link);
    }
  }

  linkTo(rank: number): PeerSocket {
    if (!this.links.has(rank)) {
      this.dial(rank, this.addLink(rank)).catch(this.events.fault);
    }
    return this.links.get(rank)!;
  }

  private addLink(rank: number): PeerSocket {
    const link: PeerSocket = {
      socket: undefined,
      batch: new Batch(),
      ready: new Fifo(),
      streams: new Fifo(),
    };
    this.links.set(rank, link);
    return link;
  }

  private proof(...transcript: unknown[]): string {
    return createHmac('sha256', this.secret).update(JSON.stringify(transcript)).digest('hex');
  }

  private check(given: unknown, ...transcript: unknown[]): void {
    const [found, wanted] = [Buffer.from(String(given)), Buffer.from(this.proof(...transcript))];
    if (found.length !== wanted.length || !timingSafeEqual(found, wanted))
      throw new Error('it is not that rank of this job');
  }

  private async answer(socket: WebSocket, dialled: string): Promise<void> {
    const [version, from, to, theirs] = await nextList(socket);
    const isRank = Number.isInteger(from) && from !== to;
    if (version !== PROTOCOL_VERSION || to !== this.rank || !isRank)
      throw new Error('a wrong number');
    const ours = randomBytes(16).toString('hex');
    socket.send(JSON.stringify([ours, this.proof('callee', from, to, theirs, ours, dialled)]));
    await nextList(socket, undefined, ([proof]) => {
      const rank = from as number;
      this.check(proof, 'caller', from, to, theirs, ours, dialled);
      socket.send('[]');
      this.adopt(rank, socket, this.links.has(rank) ? undefined : this.addLink(rank));
    });
  }

  private async dial(rank: number, link: PeerSocket): Promise<void> {
    const route = this.routes[rank];
    let why: unknown;
    let unanswered = 0;
    for (let round = 0; round < ROUNDS; round++) {
      let hasTimedOut = false;
      for (const [host, port] of route) {
        const dialled = destinationOf(host, port);
        const signal =
          host === LOOPBACK ? undefined : AbortSignal.timeout(FIRST_TIMEOUT_MS << round);
        const socket = new WebSocket(
          `ws://${isIPv6(host) ? `[${host}]` : host}:${port}`,
          CALLER_OPTIONS,
        );
        try {
          await once(
            socket.on('error', () => {}),
            'open',
            { signal },
          );
          const ours = randomBytes(16).toString('hex');
          socket.send(JSON.stringify([PROTOCOL_VERSION, this.rank, rank, ours]));
          const [theirs, proof] = await nextList(socket, signal);
          this.check(proof, 'callee', this.rank, rank, ours, theirs, dialled);
          socket.send(
            JSON.stringify([this.proof('caller', this.rank, rank, ours, theirs, dialled)]),
          );
          // This wait has no timeout: the callee may have accepted, and would take a hang-up for
          // our death. Batches follow its reply directly, so the socket is adopted before one can
          // be missed.
          return void (await nextList(socket, undefined, () => this.adopt(rank, socket, link)));
        } catch (error) {
          why = error;
          hasTimedOut ||= signal?.aborted === true;
          socket.terminate();
        }
      }
      const mayBeStopped = round === ROUNDS - 1 && hasTimedOut && (await acceptsCalls(route));
      if (mayBeStopped && ++unanswered < MAX_UNANSWERED) round--;
    }
    const where = route.map(([host]) => host).join(' or ');
    throw failure(
      'ERR_PEER_LOST',
      `rank ${rank} cannot be reached at ${where}: ${messageOf(why)}.`,
    );
  }

  /** Starts reading a socket to `rank`. If `link` is given, its frames are sent on this socket. */
  private adopt(rank: number, socket: WebSocket, link: PeerSocket | undefined): void {
    const { events } = this;
    let silentSeconds = 0;
    socket.on('message', (data: Buffer) => ((silentSeconds = 0), events.arrived(rank, data)));
    socket.on('pong', () => (silentSeconds = 0));
    socket.on('close', () =>
      events.fault(failure('ERR_PEER_LOST', `the connection to rank ${rank} was lost.`)),
    );
    setInterval(() => {
      if (this.routes[rank]?.every(([host]) => host === LOOPBACK)) return;
      if ((silentSeconds += PING_SECONDS) > this.silence) return socket.terminate();
      socket.ping();
      if (silentSeconds > this.silence / 2)
        void acceptsCalls(this.routes[rank] ?? []).then((isUp) => isUp && (silentSeconds = 0));
    }, PING_SECONDS * 1000);
    if (!link) return;
    link.socket = socket;
    events.drained();
  }
}

/** Formats an address in a canonical form, so that both ends of a connection get the same text. */
function destinationOf(host: string, port: number): string {
  const { address } = new SocketAddress({
    address: host.split('%')[0],
    family: isIPv6(host) ? 'ipv6' : 'ipv4',
  });
  return `${address.replace(/^::ffff:(?=.*\.)/, '')} ${port}`;
}

/** A healthy host accepts a connection even for a rank that is stopped, as under a debugger. */
async function acceptsCalls(route: Route): Promise<boolean> {
  const calls = route.map(([host, port]) => connect(port, host).on('error', () => {}));
  const signal = AbortSignal.timeout(FIRST_TIMEOUT_MS);
  return Promise.any(calls.map((call) => once(call, 'connect', { signal })))
    .then(
      () => true,
      () => false,
    )
    .finally(() => calls.forEach((call) => call.destroy()));
}

/**
 * Reads the next message, which must be a list in JSON. `look` runs before any later message is
 * handled.
 */
function nextList(
  socket: WebSocket,
  signal?: AbortSignal,
  look?: (list: unknown[]) => void,
): Promise<unknown[]> {
  return new Promise((resolve, reject) => {
    signal?.addEventListener('abort', () => reject(new Error('it does not answer')));
    socket.once('close', () => reject(new Error('it has hung up')));
    socket.once('message', (data: Buffer) => {
      try {
        const list = [...JSON.parse(data.toString())];
        look?.(list);
        resolve(list);
      } catch (error) {
        reject(error);
      }
    });
  });
}
