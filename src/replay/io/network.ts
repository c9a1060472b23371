// DNS and UDP, and warnings of the uses of the network that cannot be recorded.
import dgram from 'node:dgram';
import dns from 'node:dns';
import { type Callable, replace, wrapExport } from '../ambient/replace.js';
import type { Journal } from '../journal.js';
import { isMuted } from '../mute.js';
import {
  type Args,
  type CallSpec,
  recordedCallback,
  recordedPromise,
  whileRecording,
} from './calls.js';
import { withMutedFunctions } from './sockets.js';
import { bareEmitter, StandIn } from './stand-in.js';

const OF_A_RESOLVER = /^(resolve|reverse)/;
const UDP_METHODS = Object.keys(dgram.Socket.prototype).filter(
  (name) => !/^(_|ref|unref)/.test(name),
);

export function recordDns(journal: Journal): void {
  const call: CallSpec = { subject: ([host]) => String(host) };
  const withCallback = (name: string) => (real: Callable) =>
    recordedCallback(journal, `dns.${name}`, real, { ...call, hasSeveral: true });
  const withPromise = (name: string) => (real: Callable) =>
    recordedPromise(journal, `dns.${name}`, real, call);
  for (const [module, make] of [
    [dns, withCallback],
    [dns.promises, withPromise],
  ] as const) {
    for (const name of ['lookup', 'lookupService']) wrapExport(module, name, make(name));
    // `setServers` binds the module's functions anew, from the prototype.
    for (const name of Object.keys(module).filter((each) => OF_A_RESOLVER.test(each)))
      for (const target of [module, module.Resolver.prototype]) replace(target, name, make(name));
  }
}

class UdpStandIn extends StandIn<dgram.Socket> {
  protected override handle(name: string, args: Args): void {
    if (name === 'close') this.close();
    super.handle(name, args);
  }
}

export function recordUdp(journal: Journal): void {
  wrapExport(dgram, 'createSocket', (create) => (given, listener) => {
    const { signal, ...options } =
      typeof given === 'string' ? { type: given, signal: undefined } : given;
    let real: dgram.Socket | undefined;
    journal.call('dgram.createSocket');
    whileRecording(journal, () => (real = create(withMutedFunctions(options))));
    const socket = Object.assign(bareEmitter<dgram.Socket>(dgram.Socket.prototype), {
      type: options.type,
    });
    const standIn = new UdpStandIn(journal, 'dgram', socket);
    if (real) standIn.attach(real, ['message', 'listening', 'connect', 'error', 'close']);
    standIn.expose(UDP_METHODS);
    Object.assign(socket, {
      [Symbol.asyncDispose]: () => new Promise<void>((done) => socket.close(done)),
    });
    signal?.addEventListener('abort', () => standIn.queue.isClosed || socket.close(), {
      once: true,
    });
    return listener ? socket.on('message', listener) : socket;
  });
}

/**
 * Warns if `fetch` is used both inside and outside `external`. It keeps connections and timers for
 * later calls, whether or not those are recorded.
 */
export function warnOfMixedFetch(journal: Journal): void {
  const real = globalThis.fetch as typeof fetch | undefined;
  const ways = new Set<boolean>();
  if (!real) return;
  globalThis.fetch = function fetch(input, options = undefined) {
    if (ways.add(isMuted()).size === 2)
      journal.unrecorded(
        'fetch both inside and outside external()',
        'It needs no external() at all.',
      );
    return real(input, options);
  };
}
