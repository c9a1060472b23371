// The baseline for the WebSocket transport: an echo between two processes, on `ws` and nothing
// else. The ranks only start it, and tell each other the port.
import { deepStrictEqual } from 'node:assert';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { Figure } from './figure.js';
import type { Bench, Trial } from './measure.js';

export async function bareWebSocket(bench: Bench, sizes: number[]): Promise<Figure[]> {
  const { WebSocket, WebSocketServer } = await import('ws');
  const { world } = bench;
  const server = world.rank === 1 ? new WebSocketServer({ host: '127.0.0.1', port: 0 }) : undefined;
  server?.on('connection', (socket) => socket.on('message', (data) => socket.send(data)));
  if (server) await once(server, 'listening');
  const port = await world.broadcast((server?.address() as AddressInfo | undefined)?.port, {
    root: 1,
  });
  const client = world.rank === 0 ? new WebSocket(`ws://127.0.0.1:${port}`) : undefined;
  if (client) await once(client, 'open');

  const trials = sizes.map((bytes): Trial => {
    const out = Buffer.alloc(bytes, 'echo');
    let last: unknown = out;
    const batch = (left: number): Promise<void> | undefined =>
      client &&
      new Promise((resolve) => {
        client.removeAllListeners('message').on('message', (data) => {
          last = data;
          if (--left > 0) client.send(out);
          else resolve();
        });
        client.send(out);
      });
    const verify = (): void => deepStrictEqual(last, out);
    return { test: 'pingpong', style: 'bare ws', bytes, operations: 2, batch, verify };
  });
  const figures = await bench.measure(trials);
  client?.close();
  server?.close();
  return figures;
}
