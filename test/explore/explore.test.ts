import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { explore } from '../../dist/index.js';
import { app, appFrom, folder, inuk } from '../support/project.js';
import { sampled, WHOLE } from '../support/sample.js';
import { BUGS } from './bugs.js';

const PROGRAM = join(import.meta.dirname, 'bugs.js');
const DEADLOCKS = ['lock-order', 'missed-notify'];

test.each(sampled(Object.keys(BUGS), 6))(
  'the bug %s is found, and its twin passes',
  { timeout: 600_000 },
  async (name) => {
    const cwd = folder();
    const isDeadlock = DEADLOCKS.includes(name);
    const options = { ranks: isDeadlock ? 1 : 3, seed: 1, cwd };
    const error = await explore(PROGRAM, { ...options, args: [name] }).catch((thrown) => thrown);
    expect(error).toMatchObject({
      code: isDeadlock ? 'ERR_DEADLOCK' : 'ERR_RANK_FAILED',
      recording: join(cwd, 'inuk-failure'),
    });
    const again = await inuk(cwd, 'replay inuk-failure');
    expect([again.code, again.stderr]).toEqual([
      1,
      expect.stringContaining(isDeadlock ? 'ERR_DEADLOCK' : 'ERR_ASSERTION'),
    ]);
    const runs = WHOLE ? 200 : 3;
    expect(await explore(PROGRAM, { ...options, args: [name, 'fixed'], runs })).toMatchObject({
      runs,
    });
  },
);

test('the command prints the output of the run that fails, and how to see it again', async () => {
  const cwd = app(`console.log('hello'); throw new Error(process.argv[2]);`);
  const { code, stdout, stderr } = await inuk(cwd, [
    'explore',
    'app.js',
    '--seed',
    '7',
    '--out',
    'my bug',
    '--',
    '--oops',
  ]);
  expect([code, stdout]).toEqual([
    1,
    "\nRun 1 of seed 7 failed. This shows it again, every time:\n\n  inuk replay 'my bug'\n",
  ]);
  expect(stderr).toMatch(/^hello\ninuk: rank 0 failed:\nError: --oops/);
});

test('with no failure it counts the schedules, and leaves nothing', async () => {
  const cwd = app('await world.barrier();');
  expect(await inuk(cwd, 'explore -n 2 app.js --runs 3 --seed 5')).toMatchObject({
    code: 0,
    stdout: 'No failure in 3 runs of seed 5, with 1 distinct schedule.\n',
  });
  expect(readdirSync(cwd).filter((name) => name.startsWith('inuk-failure'))).toEqual([]);
});

test('an earlier failure outlives a search that finds none or cannot start, and other files outlive any', async () => {
  const cwd = app(`if (process.argv[2]) throw new Error('the first');`);
  expect((await inuk(cwd, 'explore -n 1 app.js --runs 1 fail')).code).toBe(1);
  expect((await inuk(cwd, 'explore -n 1 app.js --runs 1')).code).toBe(0);
  writeFileSync(join(cwd, 'bad.ts'), 'oops(');
  expect(await inuk(cwd, 'explore -n 2 bad.ts')).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('bad.ts'),
  });
  expect((await inuk(cwd, 'replay inuk-failure')).stderr).toContain('the first');
  expect((await inuk(cwd, 'explore -n 1 app.js --out . fail')).stderr).toContain(
    'no part of a recording',
  );
});

test('a run that never ends counts as failed after the timeout', async () => {
  const cwd = app('for (;;);');
  await expect(explore('app.js', { ranks: 1, cwd, timeout: 1000 })).rejects.toMatchObject({
    code: 'ERR_TIMEOUT',
    run: 1,
  });
});

test('time is virtual, and timers, timeouts and clocks agree on it', async () => {
  const cwd = appFrom('explore/virtual-time.js');
  expect(await explore('app.js', { ranks: 2, cwd, runs: 6, seed: 1 })).toMatchObject({
    runs: 6,
    timedOut: 0,
  });
});

test('a timeout that only a long delay causes is counted, and maxDelay prevents it', async () => {
  const cwd = app(
    `for (let i = 0; i < 20; i++) await world.call(1 - world.rank, echo, i, { timeout: 20_000 });`,
    `import { service } from 'inuktitut';\nconst echo = service('echo', (n) => n);`,
  );
  const options = { ranks: 2, cwd, runs: 10, seed: 1 };
  expect((await explore('app.js', options)).timedOut).toBeGreaterThan(0);
  expect((await explore('app.js', { ...options, maxDelay: 100 })).timedOut).toBe(0);
});

test('a failure that its replay does not show is not promised to repeat', async () => {
  const cwd = app(
    `if (!fs.existsSync('seen')) throw (fs.writeFileSync('seen', ''), new Error('only once'));`,
    `import fs from 'node:fs';`,
  );
  const { code, stdout } = await inuk(cwd, 'explore -n 1 --record-order-only app.js');
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/its replay ends otherwise.*DIVERGED/s),
  ]);
});

test('with --record-data one rank of a failure replays alone', async () => {
  const cwd = app(`const text = await world.broadcast(world.rank === 0 ? 'from the root' : '');
    if (world.rank === 1) throw new Error(text);`);
  expect((await inuk(cwd, 'explore -n 2 --record-data app.js')).code).toBe(1);
  expect(await inuk(cwd, 'replay inuk-failure --only 1')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Error: from the root'),
  });
});
