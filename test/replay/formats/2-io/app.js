// The program of the recording beside it. Neither may change: later versions must replay it as it is.
import { execFile, execSync } from 'node:child_process';
import { generateKeyPairSync, pbkdf2 } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { freemem } from 'node:os';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { gzip } from 'node:zlib';
import { run, service } from 'inuktitut';

const square = service('square', (n) => n * n);
const echo = service('echo', (value) => value);

async function inputs() {
  console.log(process.pid, process.env.SETTING, freemem(), fs.statSync('app.js').mtime);
  console.log((await text(fs.createReadStream('app.js'))).length, fs.existsSync('none'));
  console.log(await fs.promises.readFile('none').catch(({ code }) => code));
  const file = await fs.promises.open('written', 'w');
  console.log((await file.write('text')).bytesWritten, await file.close());
  console.log(fs.readdirSync('.', { withFileTypes: true }).filter((each) => each.isFile()).length);

  const server = createServer((socket) => socket.pipe(socket)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  console.log(server.address().port, await text(connect(server.address().port, '127.0.0.1').end('echo')));
  server.close();
  console.log((await lookup('127.0.0.1')).family, String(execSync('echo now')).trim());
  console.log((await promisify(execFile)('date', ['+%N'])).stdout.trim());

  const shared = new Int32Array(new SharedArrayBuffer(4));
  const source = `const { parentPort, workerData } = require('node:worker_threads');
    parentPort.postMessage(workerData[0] = process.pid);`;
  console.log(await once(new Worker(source, { eval: true, workerData: shared }), 'message'), Atomics.load(shared, 0));
  console.log(generateKeyPairSync('ed25519').publicKey.export({ format: 'jwk' }).x);
  console.log((await promisify(pbkdf2)('a', 'b', 1, 4, 'sha256')).toString('hex'), (await promisify(gzip)('z'))[0]);
}

await run(async (world) => {
  const { rank, size } = world;
  if (rank === 0) await inputs();
  await world.barrier();

  // Most of these end within their calls.
  const port = world.port('ring');
  let sum = 0;
  for (let i = 0; i < 500; i++) {
    await port.send((rank + 1) % size, i % 2 ? i : { i, text: 'record' }, { tag: i });
    const { value } = await port.recv();
    sum += await world.allreduce(value.i ?? value, 'sum');
    sum += (await world.broadcast(Float64Array.of(Math.floor(sum / 7))))[0] % 5;
  }
  console.log(sum, await world.call((rank + 1) % size, echo, { rank }));

  if (rank > 0) return;
  const inputsOfMap = Array.from({ length: 300 }, (_, i) => i);
  console.log((await world.map(square, inputsOfMap)).at(-1));
  const order = [];
  for await (const result of world.mapStream(square, inputsOfMap.slice(0, 40), { ordered: false })) order.push(result);
  console.log(order.join());
});
