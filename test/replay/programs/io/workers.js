import { once } from 'node:events';
import { receiveMessageOnPort, Worker } from 'node:worker_threads';
import { codeOf, main, same, varying } from './main.js';

async function body() {
  const { parentPort, workerData } = await import('node:worker_threads');
  const { appendFileSync } = await import('node:fs');
  appendFileSync('started', 'worker\n');
  parentPort.once('message', ({ port, shared, moved }) => {
    shared[1] = 7;
    port.postMessage([workerData.n, moved.byteLength, typeof workerData.env.PATH]);
    Atomics.store(shared, 0, 1);
    Atomics.notify(shared, 0);
    const own = new MessageChannel();
    own.port1.once(
      'message',
      (n) => (own.port1.postMessage(n + 1), console.log('from the worker')),
    );
    parentPort.postMessage({ port: own.port2, chance: Math.random() }, [own.port2]);
  });
}

await main(async () => {
  const worker = new Worker(`(${body})()`, {
    eval: true,
    workerData: { n: 5, env: process.env },
    stdout: true,
  });
  const { port1, port2 } = new MessageChannel();
  const [shared, moved] = [new Int32Array(new SharedArrayBuffer(8)), new ArrayBuffer(4)];
  worker.postMessage({ port: port2, shared, moved }, [port2, moved]);
  Atomics.wait(shared, 0, 0);
  same(moved.byteLength, shared[1], receiveMessageOnPort(port1));
  const exited = once(worker, 'exit');
  const printed = once(worker.stdout, 'data');
  const [{ port, chance }] = await once(worker, 'message');
  varying(chance);
  port.postMessage(1);
  same(await once(port, 'message'), String(await printed));
  port.close();
  await worker.terminate();
  await exited;
  same(
    await codeOf(once(new Worker('throw new RangeError()', { eval: true }), 'exit')),
    worker.threadId,
  );

  const channel = new MessageChannel();
  for (const n of [1, 2]) channel.port1.postMessage(new Map([[n, n]]));
  same(await once(channel.port2, 'message'));
  await new Promise((done) => setTimeout(done, 5));
  same(await new Promise((done) => (channel.port2.onmessage = ({ data }) => done(data))));
  channel.port1.close();
  await once(channel.port2, 'close');
  same(await Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5).value);
});
