// Whole programs for two ranks that do I/O, for the cost of recording it.
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { service, type World } from '../../index.js';
import type { IoProgramName } from '../names.js';

const LINES_PER_BATCH = 5000;
const [REQUESTS, CONNECTIONS] = [4000, 8];

const total = service('total', (lines: string[]) =>
  lines.reduce((sum, line) => sum + Number(line.split(',')[1]), 0),
);

/** Rank 0 streams a file by lines, and rank 1 sums a column of each batch. */
async function streamFile(world: World): Promise<number> {
  if (world.rank > 0) return 0;
  const { createInterface } = process.getBuiltinModule('node:readline');
  const sums: PromiseLike<number>[] = [];
  let batch: string[] = [];
  for await (const line of createInterface({ input: createReadStream(process.argv[3]) })) {
    if (batch.push(line) < LINES_PER_BATCH) continue;
    sums.push(world.call(1, total, batch));
    batch = [];
  }
  return (await Promise.all(sums)).reduce((sum, each) => sum + each);
}

/** Rank 0 serves, and rank 1 is its client. Both ends are recorded. */
async function serveHttp(world: World): Promise<number> {
  const http = process.getBuiltinModule('node:http');
  if (world.rank === 0) {
    const server = http.createServer(({ url }, response) =>
      response.end(String(Number(url!.slice(1)) ** 2)),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    await world.broadcast((server.address() as AddressInfo).port);
    const sum = await world.broadcast(0, { root: 1 });
    server.close().closeAllConnections();
    return sum;
  }
  const port = await world.broadcast(0);
  let [next, sum] = [0, 0];
  const client = async (): Promise<void> => {
    while (next < REQUESTS) {
      const [answer] = await once(
        http.get({ host: '127.0.0.1', port, path: `/${next++}` }),
        'response',
      );
      for await (const bytes of answer) sum += Number(String(bytes));
    }
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, client));
  return world.broadcast(sum, { root: 1 });
}

export const IO_PROGRAMS: Record<IoProgramName, (world: World) => Promise<number>> = {
  'stream-file': streamFile,
  'serve-http': serveHttp,
};
