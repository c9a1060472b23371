// What the conformance suite does not show of the WebSocket transport.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { inuk, isAlive, project, ROOT, start } from '../support/project.js';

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
