// Ping-pong by what a Node program would otherwise use. Prints one JSON object to a line.
//
//   node node_peer.js postMessage|net|ws|zeromq
import { deepStrictEqual } from 'node:assert';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';

const BATCHES = 9;
const ROUNDS = new Map([
  [8, 1500],
  [1 << 20, 20],
]);
const HOST = '127.0.0.1';

/** `serve` starts an echo and gives its port. `dial` gives a function that makes one round trip. */
const PEERS = {
  postMessage: {
    serve: () => void parentPort.on('message', (data) => parentPort.postMessage(data)),
    dial: (_, worker) => roundTrips((data) => worker.postMessage(data), worker, 'message'),
  },
  net: {
    async serve() {
      const server = createServer({ noDelay: true }, (socket) => socket.pipe(socket));
      await once(server.listen(0, HOST), 'listening');
      return server.address().port;
    },
    dial(port) {
      let [into, filled, done] = [];
      const socket = connect({ port, host: HOST, noDelay: true }).on('data', (chunk) => {
        if ((filled += chunk.copy(into, filled)) === into.length) done(into);
      });
      return (data) =>
        new Promise((resolve) => {
          if (into?.length !== data.length) into = Buffer.alloc(data.length);
          [filled, done] = [0, resolve];
          socket.write(data);
        });
    },
  },
  ws: {
    async serve() {
      const server = new (await import('ws')).WebSocketServer({ host: HOST, port: 0 });
      server.on('connection', (socket) => socket.on('message', (data) => socket.send(data)));
      await once(server, 'listening');
      return server.address().port;
    },
    async dial(port) {
      const socket = new (await import('ws')).WebSocket(`ws://${HOST}:${port}`);
      await once(socket, 'open');
      return roundTrips((data) => socket.send(data), socket, 'message');
    },
  },
  zeromq: {
    async serve() {
      const socket = new (await import('zeromq')).Reply();
      await socket.bind(`tcp://${HOST}:*`);
      void (async () => {
        for await (const [data] of socket) await socket.send(data);
      })();
      return Number(socket.lastEndpoint.split(':').at(-1));
    },
    async dial(port) {
      const socket = new (await import('zeromq')).Request();
      socket.connect(`tcp://${HOST}:${port}`);
      return async (data) => (await socket.send(data), (await socket.receive())[0]);
    },
  },
};

function roundTrips(send, emitter, event) {
  let done;
  emitter.on(event, (data) => done(data));
  return (data) => new Promise((resolve) => ((done = resolve), send(data)));
}

async function measure(roundTrip) {
  for (const [bytes, rounds] of ROUNDS) {
    const out = new Uint8Array(bytes).fill(7);
    const times = [];
    for (let batch = -3; batch < BATCHES; batch++) {
      const start = performance.now();
      let back;
      for (let i = 0; i < rounds; i++) back = await roundTrip(out);
      if (batch >= 0) times.push(((performance.now() - start) * 1000) / rounds / 2);
      deepStrictEqual(new Uint8Array(back), out);
    }
    const us = times.sort((a, b) => a - b)[BATCHES >> 1];
    console.log(JSON.stringify({ test: 'pingpong', bytes, us }));
  }
}

const [name, role] = process.argv.slice(2);
if (!isMainThread) PEERS.postMessage.serve();
else if (role === 'echo') {
  process.on('disconnect', () => process.exit());
  process.send(await PEERS[name].serve());
} else {
  const isThread = name === 'postMessage';
  const echo = isThread
    ? new Worker(import.meta.filename)
    : fork(import.meta.filename, [name, 'echo']);
  const [port] = await once(echo, isThread ? 'online' : 'message');
  await measure(await PEERS[name].dial(port, echo));
  process.exit();
}
