// A call that is passed on from the address that was dialled to another one is refused.
import { execFileSync } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { addon } from '../../src/engine/addon.js';
import { Sockets } from '../../src/engine/hub/sockets.js';
import { ROOT } from '../support/project.js';
import { IS_ROOT } from '../support/system.js';

process.env.INUK_ADDON ??= `${ROOT}/build/Release/inuktitut.node`;

/** Listens on 127.0.0.2, and notes how many bytes of each call come back from `target`. */
async function relayTo(target, port = 0) {
  const replies = [];
  const server = createServer((caller) => {
    const callee = connect(target);
    const index = replies.push(0) - 1;
    for (const socket of [caller, callee]) socket.on('error', () => {});
    caller
      .pipe(callee)
      .on('data', ({ length }) => (replies[index] += length))
      .pipe(caller);
    onTestFinished(() => void [caller.destroy(), callee.destroy()]);
  });
  await once(server.listen(port, '127.0.0.2'), 'listening');
  onTestFinished(() => void server.close());
  return { port: server.address().port, replies };
}

function engines() {
  const secret = randomBytes(16);
  const pair = [0, 1].map((rank) => addon().createEngine(rank, 2, secret, true));
  onTestFinished(() => pair.forEach((engine) => engine.stop()));
  return pair;
}

/** Rank 0 dials the relay. */
function call([caller, callee], { port }) {
  const routes = [[['127.0.0.1', 1]], [['127.0.0.2', port]]];
  callee.start(routes, 0);
  caller.start(routes, 0);
  caller.watch(1);
}

// A challenge is a nonce and a proof. A verdict follows only if the caller has believed it.
const [CHALLENGE_BYTES, VERDICT_BYTES] = [24, 8];

async function expectRefusal({ replies }) {
  await expect.poll(() => replies.length, { timeout: 60_000 }).toBeGreaterThan(2);
  expect(replies.slice(0, 2)).toEqual([CHALLENGE_BYTES, CHALLENGE_BYTES]);
}

test('to another TCP address', async () => {
  const pair = engines();
  const port = pair[1].listen(['127.0.0.1', 0]);
  const relay = await relayTo({ host: '127.0.0.1', port }, port);
  call(pair, relay);
  await expectRefusal(relay);
});

/** Node 20 pads an abstract name with zeros, and later versions do not. */
const unixName = () => `inuktitut-test-${randomUUID()}`.padEnd(107, '-');

test('to the Unix socket', async () => {
  const [pair, name] = [engines(), unixName()];
  pair[1].listen(name);
  const relay = await relayTo({ path: `\0${name}` });
  call(pair, relay);
  await expectRefusal(relay);
});

test('unless the callee has said that it is reached by that address', async () => {
  const pair = engines();
  const port = pair[1].listen(['127.0.0.1', 0], '127.0.0.2');
  const relay = await relayTo({ host: '127.0.0.1', port }, port);
  call(pair, relay);
  await expect
    .poll(() => relay.replies, { timeout: 60_000 })
    .toContain(CHALLENGE_BYTES + VERDICT_BYTES);
});

test.each([
  [undefined, /it is not that rank of this job/],
  ['127.0.0.2', /^arrived$/],
])('over WebSocket, with the public address %s', async (alias, outcome) => {
  const secret = randomBytes(16);
  let settle;
  const settled = new Promise((resolve) => (settle = resolve));
  const events = {
    arrived: () => settle('arrived'),
    drained: () => caller.flush(),
    fault: (error) => settle(error.message),
  };
  const [caller, callee] = [0, 1].map((rank) => new Sockets(rank, secret, events));
  const port = await callee.listen('127.0.0.1', alias);
  await relayTo({ host: '127.0.0.1', port }, port);
  caller.routes = callee.routes = [[['127.0.0.1', 1]], [['127.0.0.2', port]]];
  caller.send(1, 0, 1024, new Uint8Array(8));
  expect(await settled).toMatch(outcome);
});

test.skipIf(!IS_ROOT)("a Unix socket gives no challenge to another user's process", () => {
  const [pair, name] = [engines(), unixName()];
  pair[1].listen(name);
  pair[1].start([[unixName()], [name]], 0);
  // "inuk", protocol 2, from rank 0 to rank 1, and zeros for the object and the nonce.
  const hello = Buffer.from(Uint32Array.of(0x6b756e69, 2, 0, 1, 0, 0, 0, 0, 0, 0).buffer);
  const script = (uid) => `process.setuid(${uid});
    const socket = net.connect('\\0${name}', () => socket.write(Buffer.from('${hello.toString('hex')}', 'hex')));
    socket.on('error', () => {}).on('data', ({ length }) => (process.stdout.write(String(length)), socket.destroy()));`;
  const replyTo = (uid) => String(execFileSync(process.execPath, ['-e', script(uid)]));
  expect([replyTo(0), replyTo(65_534)]).toEqual([String(CHALLENGE_BYTES), '']);
});
