// Whoever has connected to a listener, and has yet to prove that it belongs to the job.
import type { Server, Socket } from 'node:net';

// The limits are those of native/net/connector.cc. A genuine rank that is dropped by either tries again.
const TIMEOUT_MS = 5000;
const MAX_PENDING_HANDSHAKES = 256;

function nameOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

/** Hangs up on those that take too long, however they trickle, and when there are too many. */
export class PendingHandshakes {
  /** By name, since TLS wraps a socket in another. The oldest first. */
  private readonly waiting = new Map<string, { socket: Socket; timer: NodeJS.Timeout }>();

  constructor(server: Server) {
    server.on('connection', (socket) => this.add(socket));
  }

  trust(socket: Socket): void {
    this.forget(nameOf(socket));
  }

  dropAll(): void {
    for (const name of this.waiting.keys()) this.drop(name);
  }

  private add(socket: Socket): void {
    const name = nameOf(socket);
    this.drop(name);
    // The immediate comes after a look at what it has sent, if this thread was kept from that.
    const timer = setTimeout(() => setImmediate(() => this.drop(name)), TIMEOUT_MS).unref();
    this.waiting.set(name, { socket, timer });
    if (this.waiting.size > MAX_PENDING_HANDSHAKES) this.drop(this.waiting.keys().next().value!);
  }

  private drop(name: string): void {
    this.waiting.get(name)?.socket.destroy();
    this.forget(name);
  }

  private forget(name: string): void {
    clearTimeout(this.waiting.get(name)?.timer);
    this.waiting.delete(name);
  }
}
