// Records servers of `net`, and so those of TLS and HTTP. The program's server gets a handle that
// does no I/O.
import net from 'node:net';
import { type Callable, replace, symbolOf } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { type Args, recordedSync } from './calls.js';
import {
  type Addresses,
  addressesOf,
  connectArguments,
  endpointOf,
  openSocket,
  type SocketStandIn,
  standInOf,
} from './sockets.js';
import { StandIn } from './stand-in.js';
import { type Server, takeOverHandshakes } from './tls.js';

type Address = ReturnType<net.Server['address']>;

const SETTINGS = ['noDelay', 'keepAlive'];

class ServerStandIn extends StandIn<net.Server, net.Socket> {
  /** Node counts the calls of `listen` and `close`, so that a close cancels a listen. */
  private readonly attempt: unknown;
  private readonly startHandshake: ((raw: SocketStandIn) => void) | undefined;

  constructor(
    journal: Journal,
    private readonly server: Server,
  ) {
    super(journal, 'server', server);
    this.attempt = server._listeningId;
    this.startHandshake = takeOverHandshakes(journal, server);
  }

  bind(real: net.Server): void {
    const { queue } = this;
    this.attach(real, ['error']);
    real.on('listening', () => queue.push(['listening', real.address()]));
    real.on('connection', (socket) => {
      if (queue.isClosed) socket.destroy();
      else
        queue.push(
          ['connection', addressesOf(socket)],
          socket.on('error', () => {}),
        );
    });
  }

  /**
   * Gives the program's server a fake handle, so that Node's own `close`, `address` and `ref` work.
   */
  giveHandle(address: Address): void {
    const { server } = this;
    server._handle = {
      close: () => this.stop(),
      ref: () => this.setRef('ref'),
      unref: () => this.setRef('unref'),
      ...(typeof address === 'object' && {
        getsockname: (out: object) => void Object.assign(out, address),
      }),
    };
    if (typeof address === 'string') server._pipeName = address;
    if (server._unref) this.setRef('unref');
  }

  protected override handle(name: string, args: Args, real?: net.Socket): void {
    const { server } = this;
    if (name === 'connection') return this.accept(args[0], real);
    if (name === 'listening' && server._listeningId !== this.attempt) return this.stop();
    if (name === 'error' && !server._handle) this.close();
    if (name !== 'listening') return super.handle(name, args);
    this.giveHandle(args[0]);
    server.emit('listening');
    orderRequestTimeouts(server);
  }

  private stop(): void {
    this.command((real) => real.close());
    for (const [, socket] of this.queue.waiting.toArray()) socket?.destroy();
    this.close();
  }

  private accept(addresses: Addresses, real: net.Socket | undefined): void {
    const { server, startHandshake } = this;
    const [local, remote] = addresses as readonly net.AddressInfo[];
    const isBlocked =
      remote.address && server.blockList?.check(remote.address, remote.family.toLowerCase());
    if (isBlocked || server._connections >= (server.maxConnections ?? Infinity)) {
      real?.destroy();
      const drop = {
        localAddress: local.address,
        localPort: local.port,
        localFamily: local.family,
      };
      if (!isBlocked)
        server.emit('drop', {
          ...drop,
          remoteAddress: remote.address,
          remotePort: remote.port,
          remoteFamily: remote.family,
        });
      return;
    }
    const { allowHalfOpen, highWaterMark } = server;
    const options = { allowHalfOpen, highWaterMark };
    const standIn = openSocket(this.journal, real, options, !startHandshake);
    const socket = Object.assign(standIn.socket, { server, _server: server });
    standIn.addresses = addresses;
    server._connections++;
    if (startHandshake) startHandshake(standIn);
    else standIn.read();
    if (server.pauseOnConnect) socket.pause();
    server.emit('connection', socket);
  }
}

/**
 * Makes an HTTP server's request timeouts turns. Node finds them with a timer and a clock that are
 * not recorded.
 */
function orderRequestTimeouts(server: Server): void {
  const list = server[symbolOf(server, 'http.server.connections')!];
  if (!list || Object.hasOwn(list, 'expired')) return;
  const expired: Callable = list.expired.bind(list);
  list.expired = (...limits: Args): never[] => {
    for (const { socket } of expired(...limits)) {
      const error = Object.assign(new Error('Request timeout'), {
        code: 'ERR_HTTP_REQUEST_TIMEOUT',
      });
      standInOf(socket)?.queue.push(['emit', 'error', error]);
    }
    return [];
  };
}

function listen(journal: Journal, server: Server, args: Args): Server {
  const [{ signal, ...options }, callback] = connectArguments(args.length > 0 ? args : [0]);
  const passed = args
    .filter((arg) => typeof arg !== 'function')
    .map((arg) => (signal && arg.signal === signal ? options : arg));
  let real: net.Server | undefined;
  const start = (): Address => {
    real = net.createServer({
      ...Object.fromEntries(SETTINGS.map((name) => [name, server[name]])),
      keepAliveInitialDelay: 1000 * server.keepAliveInitialDelay,
      allowHalfOpen: true,
      pauseOnConnect: true,
    });
    return real.listen(...passed).address();
  };
  const subject = (): string =>
    endpointOf({ ...options, host: options.host ?? '*', port: Number(options.port) || 0 });
  // With no host to look up, a server has its address at once.
  const address: Address = recordedSync(journal, 'net.listen', start, { subject })();
  const standIn = new ServerStandIn(journal, server);
  if (real) standIn.bind(real);
  if (address !== null) standIn.giveHandle(address);
  if (callback) server.once('listening', callback);
  if (signal?.aborted) process.nextTick(() => server.close());
  signal?.addEventListener('abort', () => server.close(), { once: true });
  return server;
}

export function recordServers(journal: Journal): void {
  replace(
    net.Server.prototype,
    'listen',
    (real) =>
      function (...args) {
        // Node refuses a server that listens already.
        return this._handle ? real.apply(this, args) : listen(journal, this, args);
      },
  );
}
