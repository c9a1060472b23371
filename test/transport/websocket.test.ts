// What the conformance suite does not show of the WebSocket transport.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { app, inuk, isAlive, project, ROOT, start } from '../support/project.js';
import { LISTENING, socketsOf } from '../support/sockets.js';

const NO_ADDON = { env: { ...process.env, INUK_ADDON: '/nowhere/addon.node' } };
const tour = () => project({ 'app.js': readFileSync(join(ROOT, 'test/support/cluster-app.js')) });

test('without the addon a job runs over WebSocket, and says so in one line', async () => {
  const cwd = tour();
  const { code, stdout, stderr } = await inuk(cwd, 'run -n 3 app.js well', NO_ADDON);
  expect([code, stderr]).toEqual([
    0,
    expect.stringMatching(/^inuk: without the native addon .*WebSocket.*\n$/),
  ]);
  expect(JSON.parse(stdout)).toMatchObject({ sum: 6, intact: true, links: 'self,ws,ws', count: 3 });
  expect((await start(cwd, process.execPath, ['app.js', 'thread'], NO_ADDON)).stdout).toMatch(
    /^0 42 /,
  );
  for (const flag of ['--transport shm', '--record rec']) {
    expect((await inuk(cwd, `run ${flag} app.js well`, NO_ADDON)).stderr).toMatch(
      /^inuk: ERR_ADDON_MISSING: .* needs the native addon/,
    );
  }
});

test('without the addon, ranks that compute still end with their launcher', async () => {
  const job = inuk(tour(), 'run -n 2 app.js computes 60', NO_ADDON);
  const pids = (await job.lines(2)).map(Number);
  job.child.kill('SIGKILL');
  await expect.poll(() => pids.filter(isAlive), { timeout: 30_000 }).toEqual([]);
});

test('a listener is on loopback, and drops a page and whoever lacks the secret', async () => {
  const cwd = app(
    `if (world.rank === 0) console.log(process.pid), await once(process.stdin.resume(), 'end');
    console.log(await world.allreduce(1, 'sum'));`,
    `import { once } from 'node:events';`,
  );
  const job = inuk(cwd, 'run -n 2 --transport ws app.js');
  const [pid] = await job.lines(1);
  const [{ host, port }, ...others] = socketsOf(pid, LISTENING);
  expect([host, others]).toEqual(['0100007F', []]);
  const url = `ws://127.0.0.1:${port}`;
  await expect(once(new WebSocket(url, { origin: 'http://page.test' }), 'open')).rejects.toThrow(
    /401/,
  );
  for (const messages of [
    [Buffer.alloc(64, 1)],
    ['[1, 5, "nonce"]'],
    ['[1, 0, "nonce"]', '["a guess"]'],
  ]) {
    const socket = new WebSocket(url).on('open', () => socket.send(messages.shift()));
    socket.on('message', () => socket.send(messages.shift()));
    await once(socket, 'close');
  }
  job.child.stdin.end();
  expect(await job).toEqual({ code: 0, stdout: `${pid}\n2\n2\n`, stderr: '' });
});
