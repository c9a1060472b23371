import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { launch } from '../../dist/index.js';
import { piecesOf, SUBPROTOCOL } from '../../src/engine/remote/packets.js';
import { app, inuk, project, sortedLines, start } from '../support/project.js';
import { has } from '../support/system.js';
import { open, remarks, tour } from './support.js';

const joinAs = (cwd, link, env) =>
  start(cwd, 'node', ['app.js'], { env: { ...process.env, INUK_JOIN: link, ...env } });

function dial(link, options, protocol = SUBPROTOCOL) {
  const socket = new WebSocket(link.replace('http', 'ws'), protocol, options);
  onTestFinished(() => socket.terminate());
  const said = new Promise((resolve) => {
    socket.on('error', ({ message }) => resolve(message));
    socket.on('message', (data) => resolve(String(data)));
  });
  return Object.assign(said, { socket });
}

test.each([
  ['shm', '--record rec --record-data', {}],
  ['tcp', '', {}],
  ['ws', '', { INUK_NATIVE: '0' }],
])('two Node processes join a job over %s', async (transport, flags, env) => {
  const cwd = tour();
  const words = `-n 2 --remote 2 --transport ${transport} ${flags} app.js`.replace('  ', ' ');
  const { job, link } = await open(cwd, words, { env: { ...process.env, ...env } });
  const guests = await Promise.all([
    joinAs(cwd, link, env),
    joinAs(cwd, link, { INUK_NATIVE: '0' }),
  ]);
  const ended = await job;
  expect([ended.code, remarks(ended), ...guests.map(({ stderr }) => stderr)]).toEqual([
    0,
    '',
    '',
    '',
  ]);
  expect(guests.map(({ stdout }) => stdout.split(' <')[0]).toSorted()).toEqual([
    '2 ws,ws,self,ws',
    '3 ws,ws,ws,self',
  ]);
  expect(ended.stdout).toContain(`1 ${transport},self,ws,ws`);
  if (!flags) return;
  const again = await inuk(cwd, 'replay rec');
  expect([again.stderr, sortedLines(again.stdout)]).toEqual(['', sortedLines(ended.stdout)]);
  const only = await inuk(cwd, 'replay rec --only 3');
  expect([only.code, only.stderr]).toEqual([2, expect.stringContaining('rank 3 was remote')]);
});

test('launch gives the link and the results of remote ranks, over several runs', async () => {
  const cwd = project({
    'app.js': `import { run } from 'inuktitut';
      const first = await run((world) => world.allreduce(world.rank, 'sum'), { join: process.argv[2] });
      await run((world) => new Set([first, world.hostOf(1)]), { join: process.argv[2] });`,
  });
  let guest;
  const onLink = (link) => (guest = start(cwd, 'node', ['app.js', link]));
  const results = await launch(join(cwd, 'app.js'), { ranks: 1, remote: 1, onLink });
  expect(results).toEqual([new Set([1, 'remote-1']), new Set([1, 'remote-1'])]);
  expect(await guest).toEqual({ code: 0, stdout: '', stderr: '' });
});

test('the listener wants the token and a known origin, and strangers leave the job unharmed', async () => {
  const cwd = app('await world.barrier();');
  const { job, link } = await open(cwd, '--remote 1 --origin https://friend.example/page app.js');
  expect(link).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/\?token=[\da-f]{32}$/);
  const wrong = link.replace(/.$/, 'x');
  for (const url of [wrong, new URL('/', link), new URL('/program.js', link)])
    expect((await fetch(url)).status).toBe(403);
  expect(await dial(wrong)).toContain('403');
  for (const origin of ['https://other.example', 'http://localhost.other.example', 'null'])
    expect(await dial(link, { origin })).toContain('403');
  expect(await dial(link, {}, 'inuktitut.0')).toContain('another version');
  expect((await joinAs(cwd, wrong)).stderr).toMatch(
    /ERR_LAUNCH: cannot join the job .* refuses the token/,
  );

  const friend = dial(link, { origin: 'https://friend.example' });
  expect(await friend).toContain('welcome');
  expect(await dial(link)).toContain('has all the remote ranks');
  friend.socket.send('garbage');
  await once(friend.socket, 'close');
  expect((await joinAs(cwd, link)).code).toBe(0);
  expect((await job).code).toBe(0);
});

test.each([
  ['a frame for the engine', ['frame', 1023, new Uint8Array(32).fill(32, 0, 1)]],
  ['a pull of what was not offered', ['pull', 1, 0, 1]],
])('a remote rank that sends %s is cut off', async (_, packet) => {
  const { job, link } = await open(app('await world.barrier();'), '--remote 1 app.js');
  const guest = dial(link);
  await guest;
  guest.socket.send(...piecesOf(['join']));
  await once(guest.socket, 'message');
  guest.socket.send(...piecesOf(packet));
  expect(remarks(await job)).toMatch(/rank 1, which is remote, is lost: .*ERR_PROTOCOL/);
});

test('a remote rank ends when its launcher is killed', async () => {
  const cwd = app(`await world.barrier(); console.log('met'); world.port('p').recv().wait();`);
  const { job, link } = await open(cwd, '--remote 1 app.js');
  const guest = joinAs(cwd, link);
  await guest.lines(1);
  job.child.kill('SIGKILL');
  expect(await guest).toMatchObject({ code: 1, stderr: expect.stringContaining('ERR_PEER_LOST') });
});

test.skipIf(!has('openssl'))(
  'with a certificate the link is https, and the socket wss',
  async () => {
    const cwd = app('await world.barrier();');
    const words =
      'req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
    execFileSync('openssl', words.split(' '), { cwd, stdio: 'ignore' });
    const { job, link } = await open(
      cwd,
      '--remote 1 --listen 127.0.0.1:0 --cert cert --key key app.js',
    );
    expect(link).toMatch(/^https:/);
    expect((await joinAs(cwd, link)).stderr).toMatch(/cannot join the job .* certificate/);
    expect((await joinAs(cwd, link, { NODE_EXTRA_CA_CERTS: 'cert' })).code).toBe(0);
    expect((await job).code).toBe(0);
  },
);

test('mistakes in the flags are named', async () => {
  const taken = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void taken.close());
  await once(taken, 'listening');
  const cwd = app('');
  for (const [flags, text] of [
    ['--listen 0', '--listen needs --remote'],
    ['--remote 1 --cert app.js', '--cert and --key go together'],
    ['--remote 1 --cert app.js --key app.js', 'cannot serve with app.js'],
    ['--remote 1 --listen a/b', 'HOST, PORT or HOST:PORT'],
    ['--remote 1 --origin nowhere', 'a site such as'],
    [`--remote 1 --listen ${taken.address().port}`, 'EADDRINUSE'],
  ]) {
    const { code, stderr } = await inuk(cwd, `run ${flags} app.js`);
    expect([code, stderr]).toEqual([2, expect.stringContaining(text)]);
  }
});
