// A launcher's listener for remote ranks: serves the page, and gives each socket a remote rank's proxy.
import { randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import * as http from 'node:http';
import * as https from 'node:https';
import { type AddressInfo, isIPv6, type Socket } from 'node:net';
import { hostname } from 'node:os';
import { WebSocketServer } from 'ws';
import { failure, messageOf } from '../../base/errors.js';
import { PIECE_BYTES, SUBPROTOCOL } from '../../engine/remote/packets.js';
import { PendingHandshakes } from '../../engine/pending-handshakes.js';
import { bundle, pageFor } from './bundle.js';
import { RemoteRankSocket } from './remote-rank-socket.js';
import type { GatewayOptions } from './options.js';
import type { RemoteRankProxy } from './remote-rank-proxy.js';

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;
const HEADERS = {
  'Cache-Control': 'no-store',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};

export class Gateway {
  private readonly token = randomBytes(16).toString('hex');
  private readonly server: http.Server;
  private readonly pendingHandshakes: PendingHandshakes;
  private readonly sockets = new WebSocketServer({
    noServer: true,
    maxPayload: PIECE_BYTES + 1,
    perMessageDeflate: false,
  });
  private script: Promise<string> | undefined = undefined;

  constructor(
    private readonly gatewayOptions: GatewayOptions,
    private readonly proxies: readonly RemoteRankProxy[],
    private readonly env: NodeJS.ProcessEnv,
  ) {
    const { tls } = gatewayOptions;
    this.server = tls ? https.createServer(tls) : http.createServer();
    this.server.on('request', (request, response) => void this.serve(request, response));
    this.server.on('upgrade', (request, socket, head) =>
      this.admit(request, socket as Socket, head),
    );
    this.pendingHandshakes = new PendingHandshakes(this.server);
  }

  /** Starts listening, and returns the URL at which remote ranks join. */
  async open(): Promise<string> {
    const { host, port, tls } = this.gatewayOptions;
    try {
      await once(this.server.listen(port, host), 'listening');
    } catch (error) {
      throw failure('ERR_LAUNCH', `cannot listen for remote ranks: ${messageOf(error)}.`);
    }
    const name = ['0.0.0.0', '::'].includes(host) ? hostname() : isIPv6(host) ? `[${host}]` : host;
    const address = this.server.address() as AddressInfo;
    return `${tls ? 'https' : 'http'}://${name}:${address.port}/?token=${this.token}`;
  }

  close(): void {
    this.server.close();
    this.server.closeAllConnections();
    this.pendingHandshakes.dropAll();
  }

  /** Returns the path of a request, or undefined if the request lacks the token. */
  private pathOf({ url }: http.IncomingMessage): string | undefined {
    if (!URL.canParse(url!, 'http://host')) return undefined;
    const { pathname, searchParams } = new URL(url!, 'http://host');
    const [given, own] = [searchParams.get('token') ?? '', this.token].map((text) =>
      Buffer.from(text),
    );
    return given.length === own.length && timingSafeEqual(given, own) ? pathname : undefined;
  }

  private allowsOrigin({ headers: { origin, host } }: http.IncomingMessage): boolean {
    // Only a page in a browser says where it comes from.
    if (origin === undefined || this.gatewayOptions.origins.includes(origin)) return true;
    const url = URL.canParse(origin) ? new URL(origin) : undefined;
    return url !== undefined && (url.host === host || LOOPBACK.test(url.hostname));
  }

  private async serve(request: http.IncomingMessage, response: http.ServerResponse): Promise<void> {
    const answer = (status: number, type: string, body: string): void =>
      void response
        .writeHead(status, { ...HEADERS, 'Content-Type': `${type}; charset=utf-8` })
        .end(body);
    const path = this.pathOf(request);
    if (path === undefined)
      return answer(403, 'text/plain', 'Use the whole link that inuk has printed.\n');
    this.pendingHandshakes.trust(request.socket);
    if (path === '/') return answer(200, 'text/html', pageFor(`program.js?token=${this.token}`));
    if (path !== '/program.js') return answer(404, 'text/plain', 'There is no such file.\n');
    await (this.script ??= bundle(this.gatewayOptions.program, this.gatewayOptions.args)).then(
      (script) => answer(200, 'text/javascript', script),
      (error: unknown) => answer(500, 'text/plain', messageOf(error)),
    );
  }

  private admit(request: http.IncomingMessage, socket: Socket, head: Buffer): void {
    socket.on('error', () => {});
    if (this.pathOf(request) === undefined || !this.allowsOrigin(request))
      return void socket.end('HTTP/1.1 403 Forbidden\r\nConnection: close\r\n\r\n', () =>
        socket.destroy(),
      );
    this.pendingHandshakes.trust(socket);
    this.sockets.handleUpgrade(request, socket, head, (accepted) => {
      const rankSocket = new RemoteRankSocket(accepted, socket, this.env);
      const proxy = this.proxies.find(({ isVacant }) => isVacant);
      if (accepted.protocol !== SUBPROTOCOL)
        rankSocket.dismiss(
          'ERR_LAUNCH',
          'the job runs another version of inuktitut. Use the same.',
        );
      else if (proxy) proxy.admit(rankSocket);
      else
        rankSocket.dismiss(
          'ERR_LAUNCH',
          'the job has all the remote ranks that it was started for.',
        );
    });
  }
}
