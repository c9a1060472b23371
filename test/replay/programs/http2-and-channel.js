// Uses HTTP/2 and a BroadcastChannel, neither of which is recorded.
import { once } from 'node:events';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { run } from 'inuktitut';

await run(async () => {
  const server = http2.createServer((_, response) => response.end('two')).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const session = http2.connect('http://127.0.0.1:' + server.address().port);
  console.log(await text(session.request()));
  session.close();
  server.close();
  new BroadcastChannel('news').close();
});
