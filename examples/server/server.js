// An HTTP server that computes on a pool, and finishes what it has accepted when it gets SIGTERM.
//
//   node examples/server/server.js 8080
//   curl 'localhost:8080/primes?below=1000000'
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createPool } from 'inuktitut';
import { countPrimes } from './primes.js';

const STATUS_OF = { ERR_QUEUE_FULL: 503, ERR_TIMEOUT: 504 };

const pool = await createPool(new URL('primes.js', import.meta.url), { maxQueue: 100 });

async function answer(path, signal) {
  const { pathname, searchParams } = new URL(path, 'http://server');
  if (pathname === '/pending') return [200, pool.pending];
  if (pathname !== '/primes') return [404, 'Try /primes?below=1000'];
  const below = Number(searchParams.get('below') ?? NaN);
  if (!Number.isSafeInteger(below)) return [400, 'below must be a whole number'];
  return [200, await pool.run(countPrimes, below, { signal, timeout: 30_000 })];
}

const server = createServer(async (request, response) => {
  // A client that hangs up frees its worker.
  const hangUp = new AbortController();
  response.on('close', () => hangUp.abort());
  const [status, body] = await answer(request.url, hangUp.signal).catch((error) => [
    STATUS_OF[error.code] ?? 500,
    error.message,
  ]);
  // A connection that is kept alive would hold up the end.
  if (!server.listening) response.setHeader('Connection', 'close');
  response.writeHead(status).end(`${body}\n`);
});
await once(server.listen(Number(process.argv[2] ?? 8080), '127.0.0.1'), 'listening');

process.once('SIGTERM', async () => {
  await once(server.close(), 'close');
  await pool.close();
  console.log('drained');
});
console.log(`listening on http://127.0.0.1:${server.address().port}`);
