// Tracks connections that have yet to prove that they belong to the job.
import type { Server, Socket } from 'node:net';

// The limits are those of native/net/connector.cc. A real rank that either limit drops dials again.
const TIMEOUT_MS = 5000;
const MAX_PENDING_HANDSHAKES = 256;

function nameOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

/**
 * Closes a connection whose handshake takes too long, even if bytes trickle in, and the oldest if
 * there are too many.
 */
export class PendingHandshakes {
  /**
   * The oldest first. The key is the socket's addresses, since TLS wraps a socket in another
   * object.
   */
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
    // The immediate lets pending input be read first, in case this thread was too busy to read it.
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
