// Records TLS connections as plain text, since a handshake could not be repeated.
import net from 'node:net';
import tls from 'node:tls';
import { type Callable, replace } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { muted } from '../mute.js';
import { type Args, whileRecording } from './calls.js';
import {
  connectArguments,
  endpointOf,
  type Socket,
  SocketStandIn,
  standInOf,
  withMutedFunctions,
} from './sockets.js';

const METHODS = (
  'disableRenegotiation exportKeyingMaterial getCertificate getCipher getEphemeralKeyInfo ' +
  'getFinished getPeerCertificate getPeerFinished getPeerX509Certificate getProtocol getSession ' +
  'getSharedSigalgs getTLSTicket getX509Certificate isSessionReused renegotiate ' +
  'setMaxSendFragment setServername setSession'
).split(' ');
/** The fields that a handshake sets on a socket. */
const FIELDS = ['authorized', 'authorizationError', 'alpnProtocol', 'servername'];
const BEFORE_HANDSHAKE = {
  authorized: false,
  authorizationError: null,
  alpnProtocol: null,
  servername: null,
};

function ignore(): void {}

function fieldsOf(real: net.Socket): object {
  return Object.fromEntries(FIELDS.map((name) => [name, (real as Socket)[name]]));
}

/**
 * Makes the stand-in for a TLS socket. `inner` is that of the underlying connection, if the program
 * has one.
 */
function secureSocket(
  journal: Journal,
  options: object,
  inner: SocketStandIn | undefined,
): SocketStandIn {
  const socket = Reflect.construct(net.Socket, [options], tls.TLSSocket) as Socket;
  const standIn = new SocketStandIn(journal, socket);
  Object.assign(socket, BEFORE_HANDSHAKE, { encrypted: true, ssl: null });
  for (const name of METHODS)
    Object.defineProperty(socket, name, {
      value: (...args: Args) => standIn.call(name, args),
      writable: true,
    });
  if (inner) {
    standIn.addresses = inner.addresses;
    socket.once('close', () => inner.socket.destroy());
    inner.socket.on('error', (error) => socket.destroy(error));
  }
  return standIn;
}

function connect(journal: Journal, realConnect: Callable, args: Args): Socket {
  const [first, callback] = connectArguments(args);
  const more = args.slice(1).find((arg) => typeof arg === 'object');
  const { signal, timeout, allowHalfOpen, highWaterMark, onread, ...options } = {
    ...first,
    ...more,
  };
  const inner = standInOf(options.socket);
  // A stream that is not a recorded socket cannot be recorded. The wrapper of `_init` below warns
  // of it.
  if (options.socket && !inner) return realConnect(...args);
  let real: net.Socket | undefined;
  journal.call('tls.connect', inner ? undefined : endpointOf(options));
  whileRecording(journal, () => {
    inner?.real!.removeAllListeners('data').removeAllListeners('end');
    real = realConnect({
      ...withMutedFunctions(options),
      socket: inner?.real,
      allowHalfOpen: true,
    });
  });
  const standIn = secureSocket(journal, { signal, allowHalfOpen, highWaterMark, onread }, inner);
  const { socket, queue } = standIn;
  standIn.onEvent = (name, [fields]) => {
    if (name !== 'secureConnect') return false;
    Object.assign(socket, fields, { secureConnecting: false });
    socket.emit('secureConnect');
    socket.emit('secure');
    return true;
  };
  if (real) {
    standIn.bind(real, true);
    standIn.attach(real, ['session', 'OCSPResponse']);
    real.once('secureConnect', () => queue.push(['secureConnect', fieldsOf(real!)]));
  }
  Object.assign(socket, { connecting: inner?.socket.connecting ?? true, secureConnecting: true });
  if (timeout) socket.setTimeout(timeout);
  return callback ? socket.once('secureConnect', callback) : socket;
}

/** A server of Node's, with the private fields that it keeps under symbols. */
export type Server = net.Server & Record<PropertyKey, ReturnType<Callable>>;

/**
 * For each TLS server, Node's 'connection' listener that starts the handshake, which we have
 * removed from it.
 */
const handshakers = new WeakMap<Server, Callable>();

/** For a TLS server, returns a function that starts the handshake on a new connection. */
export function takeOverHandshakes(
  journal: Journal,
  server: Server,
): ((raw: SocketStandIn) => void) | undefined {
  if (!((server as object) instanceof tls.Server)) return undefined;
  if (!handshakers.has(server)) {
    const listener = server
      .listeners('connection')
      .find(({ name }) => name === 'tlsConnectionListener');
    handshakers.set(server, listener as Callable);
    server.off('connection', listener as Callable);
  }
  const accept = (raw: SocketStandIn, fields: object, real: net.Socket | undefined): Socket => {
    const standIn = secureSocket(journal, { allowHalfOpen: server.allowHalfOpen }, raw);
    if (real) standIn.bind(real, true);
    return Object.assign(standIn.socket, fields, { server, secureConnecting: false });
  };
  return (raw) => {
    raw.onEvent = (name, [value], real) => {
      if (name === 'secureConnection') server.emit(name, accept(raw, value, real));
      else if (name === 'tlsClientError') server.emit(name, value, raw.socket.on('error', ignore));
      return name === 'secureConnection' || name === 'tlsClientError';
    };
    // The handshake runs on a proxy that has the certificates of the program's server, but none of
    // its listeners.
    const proxy: Server = Object.create(server);
    for (const key of Object.getOwnPropertySymbols(server))
      if (key.description === 'snicallback')
        Object.assign(proxy, { [key]: withMutedFunctions({ it: server[key] }).it });
    proxy.listenerCount = () => 0;
    proxy.emit = (name: string, ...[value]: Args): boolean => {
      if (name === 'tlsClientError') raw.queue.push([name, value]);
      if (name !== 'secureConnection') return true;
      // From here on the program's socket decides what follows an end.
      value.allowHalfOpen = true;
      raw.queue.push([name, fieldsOf(value)], value.on('error', ignore));
      return true;
    };
    const { allowHalfOpen } = server;
    raw.command((real) =>
      handshakers.get(server)!.call(proxy, Object.assign(real, { server: proxy, allowHalfOpen })),
    );
  };
}

export function recordTls(journal: Journal): void {
  // Node's own modules, such as https, must get this one too.
  replace(
    tls,
    'connect',
    (real) =>
      (...args) =>
        connect(journal, real, args),
  );
  replace(
    tls.TLSSocket.prototype,
    '_init',
    (real) =>
      function (...args) {
        const advice = 'Use tls.connect or tls.createServer, or wrap its use in external().';
        journal.unrecorded('a TLSSocket over a stream of its own', advice);
        return muted(() => real.apply(this, args))();
      },
  );
}
