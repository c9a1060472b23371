import { createReadStream } from 'node:fs';
import { parse } from 'csv-parse';
import fastify from 'fastify';
import { Piscina } from 'piscina';
import pino from 'pino';
import { Agent, request } from 'undici';
import { main, same, varying } from './main.js';

await main(async () => {
  pino({ msgPrefix: '~ ' }).info('with its time, pid and host');
  const server = fastify({ logger: { stream: { write: (line) => varying(line) } } });
  server.post('/double', async ({ body }) => ({ twice: 2 * body.n }));
  const origin = await server.listen({ port: 0, host: '127.0.0.1' });
  const dispatcher = new Agent();
  const headers = { 'content-type': 'application/json' };
  for await (const { n } of createReadStream('input.csv').pipe(
    parse({ columns: true, cast: true }),
  )) {
    const options = { method: 'POST', headers, body: JSON.stringify({ n }), dispatcher };
    same(await (await request(`${origin}/double`, options)).body.json());
  }
  await dispatcher.close();
  await server.close();

  const pool = new Piscina({ filename: new URL('square.js', import.meta.url).href, maxThreads: 2 });
  const results = await Promise.all([1, 2, 3, 4].map((n) => pool.run(n)));
  same(results.map(([square]) => square));
  varying(results);
  await pool.destroy();
});
