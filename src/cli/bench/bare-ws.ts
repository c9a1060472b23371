// The peer of the WebSocket transport: an echo between two processes, on `ws` and nothing else.
// The ranks only start it, and tell each other the port.
import { deepStrictEqual } from 'node:assert';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { WebSocket, WebSocketServer } from 'ws';
import { run } from '../../index.js';
import { measure, type Trial } from './measure.js';
import { roundsFor, SIZES } from './sizes.js';

await run(async (world) => {
  const server = world.rank === 1 ? new WebSocketServer({ host: '127.0.0.1', port: 0 }) : undefined;
  server?.on('connection', (socket) => socket.on('message', (data) => socket.send(data)));
  if (server) await once(server, 'listening');
  const port = await world.broadcast((server?.address() as AddressInfo | undefined)?.port, {
    root: 1,
  });
  const client = server ? undefined : new WebSocket(`ws://127.0.0.1:${port}`);
  if (client) await once(client, 'open');

  const trials = SIZES.map((bytes): Trial => {
    const rounds = roundsFor(bytes, 'ws');
    const out = Buffer.alloc(bytes, 'echo');
    let last: unknown = out;
    const batch = (): Promise<void> | undefined =>
      client &&
      new Promise((resolve) => {
        let left = rounds;
        client.removeAllListeners('message').on('message', (data) => {
          last = data;
          if (--left > 0) client.send(out);
          else resolve();
        });
        client.send(out);
      });
    const verify = (): void => deepStrictEqual(last, out);
    return { test: 'pingpong', style: 'bare ws', bytes, operations: 2 * rounds, batch, verify };
  });
  const figures = await measure(world, trials);
  client?.close();
  server?.close();
  return figures;
});
