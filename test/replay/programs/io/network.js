import dgram from 'node:dgram';
import dns from 'node:dns';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { codeOf, main, same, thrownBy, varying } from './main.js';

async function listening(server, ...where) {
  await once(server.listen(...(where.length > 0 ? where : [0, '127.0.0.1'])), 'listening');
  return server.address().port;
}

async function sockets() {
  const server = net.createServer({ allowHalfOpen: true }, (socket) =>
    socket.on('error', () => {}).pipe(socket),
  );
  const port = await listening(server);
  const socket = net.connect(port, '127.0.0.1');
  same(socket.pending, socket.readyState);
  // More than the system's buffers hold, so that writes wait.
  socket.end(Buffer.alloc(8 << 20, 'data'));
  await once(socket, 'connect');
  same(socket.remoteAddress, socket.remotePort === port, socket.pending);
  varying(port, socket.localPort);
  same((await buffer(socket)).length, socket.bytesRead, socket.bytesWritten);

  const idle = net.connect({ port, host: '127.0.0.1', timeout: 20 });
  await once(idle, 'timeout');
  same(await once(idle.resetAndDestroy(), 'close'));
  same(
    await codeOf(listening(net.createServer(), port, '127.0.0.1')),
    thrownBy(() => net.connect(-1)),
  );
  await promisify(server.close).call(server);
  same(server.listening, await codeOf(once(net.connect(port, '127.0.0.1'), 'connect')));

  const local = net.createServer((peer) => peer.end('local'));
  await listening(local, 'socket');
  same(local.address(), await text(net.connect('socket')));
  local.close();
}

async function web() {
  const options = { connectionsCheckingInterval: 20, headersTimeout: 500, requestTimeout: 500 };
  const server = http.createServer(options, async (request, response) => {
    if (request.url === '/never') return;
    if (request.url === '/broken') return request.socket.destroy();
    response.setHeader('content-encoding', 'gzip');
    response.end(gzipSync(`${request.method} ${request.url} ${await text(request)}`));
  });
  const port = await listening(server);
  const url = `http://127.0.0.1:${port}`;
  const post = (n) =>
    fetch(`${url}/${n}`, { method: 'POST', body: `body ${n}` }).then((answer) => answer.text());
  same(await Promise.all([1, 2, 3].map(post)), await post(4));
  for (const n of [1, 2]) {
    const request = http.get(`${url}/get${n}`);
    const [answer] = await once(request, 'response');
    same(answer.statusCode, (await buffer(answer)).length, request.reusedSocket);
    varying(answer.headers.date);
  }
  same(await codeOf(fetch(`${url}/never`, { signal: AbortSignal.timeout(30) })));
  same(await codeOf(once(http.get(`${url}/broken`), 'response')));
  const slow = net.connect(port, '127.0.0.1');
  slow.write('GET / HTTP/1.1\r\n');
  same((await text(slow)).split('\r')[0]);
  server.close().closeAllConnections();
}

async function datagrams() {
  const [sender, receiver] = [dgram.createSocket('udp4'), dgram.createSocket({ type: 'udp4' })];
  await once(receiver.bind(0, '127.0.0.1'), 'listening');
  await once(sender.bind(0, '127.0.0.1'), 'listening');
  const arrived = once(receiver, 'message');
  same(await promisify(sender.send).call(sender, 'hello', receiver.address().port, '127.0.0.1'));
  const [message, from] = await arrived;
  same(String(message), from.port === sender.address().port);
  await Promise.all([sender, receiver].map((socket) => once(socket.close(), 'close')));

  same(await promisify(dns.lookup)('localhost', 4), await dns.promises.lookup('127.0.0.1'));
  const silent = dgram.createSocket('udp4');
  await once(silent.bind(0, '127.0.0.1'), 'listening');
  const resolver = new dns.promises.Resolver({ timeout: 10, tries: 1 });
  resolver.setServers([`127.0.0.1:${silent.address().port}`]);
  same(await codeOf(resolver.resolve4('name.invalid')));
  silent.close();
}

await main(async () => {
  for (const part of [sockets, web, datagrams]) await part();
});
