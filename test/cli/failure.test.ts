import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { app, appFrom, folder, inuk, isAlive, program, project } from '../support/project.js';

const BUSY = { 'busy.js': program('cli/busy.js') };

/** A project in which ranks 0 to 2 are busy for ever, and any other rank does `action`. */
function busyApp(action = '') {
  return app(`await keepBusy(world); ${action}`, "import { keepBusy } from './busy.js';", BUSY);
}

async function pidsOf(job, count) {
  return (await job.lines(count)).toSorted().map((line) => Number(line.split(' ')[1]));
}

describe.each(['shm', 'tcp'])('over %s', (transport) => {
  const command = `run -n 4 --transport ${transport}`;

  test('a rank that throws ends the job, and the cause is printed once with its TypeScript line', async () => {
    const cwd = project({
      ...BUSY,
      'app.ts': `import { run } from 'inuktitut';
import { keepBusy } from './busy.js';
interface Erased { a: number }
function explode(_: Erased): never {
  throw new RangeError('boom');
}
await run(async (world) => { await keepBusy(world); explode({ a: 1 }); });`,
    });
    const { code, stderr } = await inuk(cwd, `${command} app.ts`);
    expect(code).toBe(1);
    expect(stderr).toMatch(
      /^inuk: rank 3 failed:\nRangeError: boom\n +at explode \(.*app\.ts:5:9\)\n/,
    );
    expect(stderr.match(/boom|rank \d/g)).toHaveLength(2);
    expect(stderr).not.toMatch(/node:internal|dist\//);
  });

  test.each([
    ['process.exit(0)', 1, 'rank 3 exited with code 0 before the job had ended.'],
    ['process.exit(7)', 7, 'rank 3 exited with code 7 before the job had ended.'],
    ["process.kill(process.pid, 'SIGKILL')", 137, 'rank 3 was killed by SIGKILL.'],
    ['world.abort(42)', 42, 'rank 3 aborted the job with exit code 42.'],
  ])('%s ends the job and names the rank', async (action, exitCode, message) => {
    const { code, stderr } = await inuk(busyApp(action), `${command} app.js`);
    expect([code, stderr]).toEqual([exitCode, `inuk: ${message}\n`]);
  });

  test('after kill -9 of the launcher no rank, file or segment remains', async () => {
    const temporary = folder();
    const segments = readdirSync('/dev/shm');
    const job = inuk(busyApp(), `${command} app.js`, {
      env: { ...process.env, TMPDIR: temporary },
    });
    const pids = await pidsOf(job, 4);
    job.child.kill('SIGKILL');
    await expect.poll(() => pids.filter(isAlive), { timeout: 30_000 }).toEqual([]);
    expect(readdirSync(temporary)).toEqual([]);
    expect(
      readdirSync('/dev/shm').filter((name) => /inuk/.test(name) && !segments.includes(name)),
    ).toEqual([]);
  });
});

test('a failed job ends, with the children of the rank, while nobody reads its output', async () => {
  const cwd = appFrom('cli/flood-and-throw.js');
  const job = inuk(cwd, 'run -n 2 app.js');
  let stderr = '';
  job.child.stdout.pause();
  job.child.stderr.on('data', (text) => (stderr += text));
  await expect.poll(() => stderr, { timeout: 60_000 }).toMatch(/boom/);
  await expect
    .poll(() => stderr.match(/(?<=^\d )\d+/gm).map(isAlive), { timeout: 30_000 })
    .toEqual([false, false]);
  job.child.stdout.resume();
  expect((await job).code).toBe(1);
});

describe('signals', () => {
  test('Ctrl-Z stops the ranks too, until the job is continued', async () => {
    const job = inuk(busyApp(), 'run -n 2 app.js');
    const pids = [job.child.pid, ...(await pidsOf(job, 2))];
    const stopped = () =>
      pids.map((pid) => /\) T /.test(readFileSync(`/proc/${pid}/stat`, 'utf8')));
    job.child.kill('SIGTSTP');
    await expect.poll(stopped, { timeout: 30_000 }).toEqual([true, true, true]);
    job.child.kill('SIGCONT');
    await expect.poll(stopped, { timeout: 30_000 }).toEqual([false, false, false]);
  });

  test.each([
    ['SIGINT', 130, 'interrupted.'],
    [
      'SIGTERM',
      143,
      'stopped by SIGTERM. The grace period of 5 s has ended with 1 rank still running; --grace sets it.',
    ],
  ])('%s ends every rank', async (signal, exitCode, message) => {
    const job = inuk(busyApp(), 'run -n 3 --grace 5 app.js');
    const pids = await pidsOf(job, 3);
    job.child.kill(signal);
    expect(await job).toMatchObject({ code: exitCode, stderr: `inuk: ${message}\n` });
    expect(pids.filter(isAlive)).toEqual([]);
  });

  test('ranks may handle Ctrl-C and finish in their own time', async () => {
    const job = inuk(appFrom('cli/handle-sigint.js'), 'run -n 2 app.js');
    await job.lines(2);
    job.child.kill('SIGINT');
    expect(await job).toEqual({ code: 0, stdout: 'ready\nready\nsaved\nsaved\n', stderr: '' });
  });

  test('a second Ctrl-C kills them', async () => {
    const job = inuk(appFrom('cli/handle-sigint.js'), 'run -n 2 app.js hang');
    await job.lines(2);
    job.child.kill('SIGINT');
    await job.lines(4);
    // One that follows within half a second is taken for a repeat.
    await new Promise((resolve) => setTimeout(resolve, 600));
    job.child.kill('SIGINT');
    expect((await job).code).toBe(130);
  });
});

describe('a fault outside main', () => {
  test.each([
    ['app.js', 'const a = 1;\nconst b = ;\n', /app\.js:2\nconst b = ;[^]*SyntaxError/],
    ['app.ts', 'const a: number = 1;\nconst b = ;\n', /app\.ts:2:10: ERROR: Unexpected ";"/],
    ['app.js', "import { nothing } from 'inuktitut';", /app\.js:1[^]*export named 'nothing'/],
    ['app.js', "import './missing.js';", /Cannot find module .*missing\.js/],
    ['app.js', "Promise.reject(new Error('unheard'));", /Error: unheard/],
  ])('in %s is printed once (%#)', async (name, text, message) => {
    const { code, stderr } = await inuk(project({ [name]: text }), `run -n 4 ${name}`);
    expect(code).toBe(1);
    expect(stderr).toMatch(/^inuk: rank \d failed:\n/);
    expect(stderr.match(RegExp(message.source.replace('[^]*', '[^]*?'), 'g'))).toHaveLength(1);
    expect(stderr).not.toMatch(/^\s+at .*node:/m);
  });

  test.each(['shm', 'ws'])(
    'a nextTick that throws after an arrival over %s is an uncaught error',
    async (transport) => {
      const cwd = appFrom('cli/throw-in-next-tick.js');
      const command = `run -n 2 --transport ${transport} app.js`;
      expect((await inuk(cwd, command)).stderr).toMatch(/^inuk: rank 0 failed:\nError: late/);
      expect(await inuk(cwd, `${command} handled`)).toEqual({
        code: 0,
        stdout: 'late\n',
        stderr: '',
      });
    },
  );

  test('a rank that never calls run is named', async () => {
    const cwd = app('', "if (process.env.INUK_RANK === '1') process.exit(0);");
    expect(await inuk(cwd, 'run -n 3 app.js')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^inuk: rank 1 exited without calling run.*\n$/),
    });
  });

  test("a program's own uncaughtException handler stays in charge", async () => {
    const cwd = app(`await new Promise((resolve) => {
      process.on('uncaughtException', resolve);
      setTimeout(() => { throw new Error('handled'); });
    });`);
    expect(await inuk(cwd, 'run -n 2 app.js')).toMatchObject({ code: 0, stderr: '' });
  });

  test("an exit code set for after the job is the job's, and cuts no other rank short", async () => {
    const cwd = project({
      'app.js': `import { run } from 'inuktitut';
        if (await run((world) => world.rank)) process.exitCode = 3;
        else setTimeout(() => console.log('written'), 500);`,
    });
    expect(await inuk(cwd, 'run -n 2 app.js')).toEqual({
      code: 3,
      stdout: 'written\n',
      stderr: 'inuk: rank 1 exited with code 3.\n',
    });
  });
});
