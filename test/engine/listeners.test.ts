import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { PROTOCOL_VERSION } from '../../src/wire/frame.js';
import { WebSocket } from 'ws';
import { open, remarks } from '../remote/support.js';
import { app, appFrom, inuk, start } from '../support/project.js';
import { ESTABLISHED, LISTENING, socketsOf, unixListenerOf } from '../support/sockets.js';
import { has } from '../support/system.js';

async function pausedJob(transport = 'tcp') {
  const job = inuk(appFrom('engine/greet-twice.js'), `run -n 3 --transport ${transport} app.js`);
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

/** Never hangs up itself. Gives what it was told, once the listener has. */
async function stranger(port, bytes) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  await once(socket, 'connect');
  let answer = '';
  socket.on('data', (data) => (answer += data.toString('latin1'))).write(bytes);
  return new Promise((resolve) => socket.once('close', () => resolve(answer)));
}

const GARBAGE = Buffer.alloc(100_000, 'garbage\xff', 'latin1');

// Node 20 pads the name of an abstract socket, and so cannot reach ours.
const UNIX_STRANGER = `
import socket, sys
with socket.socket(socket.AF_UNIX) as caller:
    caller.connect('\\0' + sys.argv[1])
    try:
        caller.sendall(sys.stdin.buffer.read())
        while answer := caller.recv(100): print('.' * len(answer), end='')
    except ConnectionError: pass`;

async function unixStranger(name, bytes) {
  const caller = start('.', 'python3', ['-c', UNIX_STRANGER, name]);
  caller.child.stdin.end(bytes);
  const { stdout, stderr } = await caller;
  expect(stderr).toBe('');
  return stdout;
}

test.skipIf(!has('python3')).each(['shm', 'tcp'])(
  'over %s, strangers are hung up on and the job goes on',
  async (way) => {
    const { pids, finish } = await pausedJob(way);
    const call = (bytes) =>
      way === 'tcp'
        ? stranger(socketsOf(pids[1], LISTENING)[0].port, bytes)
        : unixStranger(unixListenerOf(pids[1]), bytes);
    // "inuk", the version, from and to; then an object, a nonce and a wrong proof.
    const hello = (...words) =>
      Buffer.concat([Buffer.from(Uint32Array.of(0x6b756e69, ...words).buffer), Buffer.alloc(32)]);
    const sent = {
      silence: '',
      half: hello(PROTOCOL_VERSION, 2, 1).subarray(0, 20),
      garbage: GARBAGE,
      hugeLength: Buffer.alloc(64, 255),
      version: hello(PROTOCOL_VERSION + 1, 2, 1),
      rank: hello(PROTOCOL_VERSION, 2 ** 32 - 1, 1),
      secret: hello(PROTOCOL_VERSION, 2, 1),
    };
    const answers = await Promise.all(Object.values(sent).map(call));
    // The last gets the challenge, but no verdict on its proof.
    expect(answers.map(({ length }) => length)).toEqual([0, 0, 0, 0, 0, 0, 24]);
    await finish();
  },
);

const UPGRADE =
  'GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n' +
  `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'A'.repeat(22)}==\r\n\r\n`;

/** The status that each kind of stranger gets from a listener that speaks HTTP. */
async function statusesFrom(port) {
  const sent = [
    '',
    UPGRADE.slice(0, 30),
    GARBAGE,
    `GET /${'x'.repeat(100_000)}`,
    UPGRADE,
    // A frame of 2^62 bytes.
    Buffer.from(`${UPGRADE}\x82\xff\x40${'\0'.repeat(11)}`, 'latin1'),
  ];
  const answers = await Promise.all(sent.map((bytes) => stranger(port, bytes)));
  // A refusal may be overtaken by the reset that unread bytes cause.
  return answers.map((answer) => /^HTTP.1.1 (101|403)/.exec(answer)?.[1]);
}

test('over ws, strangers and pages are hung up on and the job goes on', async () => {
  const { pids, finish } = await pausedJob('ws');
  const [{ host, port }, ...others] = socketsOf(pids[1], LISTENING);
  expect([host, others]).toEqual(['0100007F', []]);
  const url = `ws://127.0.0.1:${port}`;
  await expect(once(new WebSocket(url, { origin: 'http://page.test' }), 'open')).rejects.toThrow(
    '401',
  );
  const answersTo = async (...messages) => {
    let answers = 0;
    const socket = new WebSocket(url).on('open', () => socket.send(messages[0]));
    await once(
      socket.on('message', () => socket.send(messages[++answers])),
      'close',
    );
    return answers;
  };
  expect(
    await Promise.all([
      statusesFrom(port),
      answersTo(GARBAGE),
      answersTo(`[${PROTOCOL_VERSION + 1}, 2, 1, "another version"]`),
      answersTo(`[${PROTOCOL_VERSION}, 2, 0, "another rank"]`),
      answersTo(`[${PROTOCOL_VERSION}, 2, 1, "nonce"]`, '["another secret"]'),
    ]),
  ).toEqual([[...Array(4), '101', '101'], 0, 0, 0, 1]);
  await finish();
});

test('so are those who call the listener for remote ranks', async () => {
  const cwd = app('await world.barrier();');
  const { job, link } = await open(cwd, '--remote 1 app.js');
  expect(await statusesFrom(new URL(link).port)).toEqual([...Array(4), '403', '403']);
  await start(cwd, process.execPath, ['app.js'], { env: { ...process.env, INUK_JOIN: link } });
  const ended = await job;
  expect([ended.code, remarks(ended)]).toEqual([0, '']);
});
