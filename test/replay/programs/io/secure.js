import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import https from 'node:https';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { codeOf, main, same, varying } from './main.js';

await main(async () => {
  const [key, cert] = ['key', 'cert'].map((name) => readFileSync(name));
  const server = https.createServer({ key, cert }, ({ url, socket }, response) =>
    response.end(`${url} ${socket.encrypted} ${socket.getProtocol()} ${socket.remoteAddress}`),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const where = { host: '127.0.0.1', port: server.address().port };
  for (const path of ['/first', '/second']) {
    const [answer] = await once(https.get({ ...where, path, ca: cert }), 'response');
    same(answer.socket.authorized, answer.socket instanceof tls.TLSSocket, await text(answer));
  }
  same(await codeOf(once(tls.connect(where), 'secureConnect')));

  const plain = net.connect(where);
  await once(plain, 'connect');
  const socket = tls.connect({
    socket: plain,
    host: where.host,
    ca: cert,
    ALPNProtocols: ['http/1.1'],
  });
  await once(socket, 'secureConnect');
  same(
    socket.alpnProtocol,
    socket.getPeerCertificate(true).subject.CN,
    socket.getPeerX509Certificate().subject,
  );
  varying(socket.exportKeyingMaterial(8, 'label'));
  socket.write('GET /upgraded HTTP/1.0\r\n\r\n');
  same((await text(socket)).split('\n').at(-1));
  await once(server.close(), 'close');
});
