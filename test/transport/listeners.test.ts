import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { app, inuk } from '../support/project.js';
import { ESTABLISHED, LISTENING, socketsOf } from '../support/sockets.js';

/** Ranks 0 and 1 greet each other at the same moment, twice, with a pause for the test between. */
const PROGRAM = `
  const port = world.port('p');
  const greet = async () => {
    if (world.rank > 1) return;
    await port.send(1 - world.rank, 'hello');
    return (await port.recv()).value;
  };
  const signalled = once(process, 'SIGUSR2');
  await greet();
  console.log(world.rank, process.pid);
  if (world.rank === 0) await once(process.stdin.resume(), 'end');
  if (world.rank === 2) await signalled;
  console.log(await greet());
`;

async function pausedJob() {
  const job = inuk(
    app(PROGRAM, "import { once } from 'node:events';"),
    'run -n 3 --transport tcp app.js',
  );
  const pids = (await job.lines(3)).toSorted().map((line) => Number(line.split(' ')[1]));
  const finish = async () => {
    job.child.stdin.end();
    process.kill(pids[2], 'SIGUSR2');
    const { code, stdout, stderr } = await job;
    expect([code, stdout.match(/hello/g).length, stderr]).toEqual([0, 2, '']);
  };
  return { pids, finish };
}

test('ranks listen on loopback, and connect once and only when they need to', async () => {
  const { pids, finish } = await pausedJob();
  for (const pid of pids) expect(socketsOf(pid, LISTENING)).toMatchObject([{ host: '0100007F' }]);
  await expect
    .poll(() => pids.map((pid) => socketsOf(pid, ESTABLISHED).length), { timeout: 30_000 })
    .toEqual([1, 1, 0]);
  await finish();
});

test('a caller without the secret is hung up on, and the job goes on', async () => {
  const { pids, finish } = await pausedJob();
  const [{ port }] = socketsOf(pids[1], LISTENING);
  // "inuk", the version, from rank 2, to rank 1, an object and a nonce.
  const hello = Buffer.concat([
    Buffer.from(Uint32Array.of(0x6b756e69, 1, 2, 1).buffer),
    Buffer.alloc(24),
  ]);
  const answerTo = async (bytes) => {
    const socket = connect(port, '127.0.0.1').on('error', () => {});
    socket.resume().write(bytes);
    await new Promise((resolve) => socket.once('close', resolve));
    return socket.bytesRead;
  };
  const silent = connect(port, '127.0.0.1').on('error', () => {});
  await once(silent, 'connect');
  expect(await answerTo(Buffer.from('GET / HTTP/1.1\r\n'.repeat(10)))).toBe(0);
  // It gets the challenge, but no verdict on its proof.
  expect(await answerTo(Buffer.concat([hello, Buffer.alloc(8)]))).toBe(24);
  await finish();
  silent.destroy();
});
