// What a program learns of the world without the library.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { appFrom, inuk, program, project, start } from '../support/project.js';
import { app, expectAlike, record, replay, source } from './support.js';

const CHATTER = { 'chatter.js': program('replay/chatter.js') };

test('clocks and chance repeat, before, in and after run, and on threads', async () => {
  const cwd = appFrom('replay/clocks-and-chance.js', {
    'early.js': 'export const early = [Math.random(), Date.now()];',
  });
  const [line] = await expectAlike(cwd, await record(cwd));
  expect(line).toMatch(/true true true/);
  expect(await record(cwd).then(({ stdout }) => stdout)).not.toContain(line);
});

test('a plain run has the functions that Node gave it', async () => {
  const cwd = project({
    'before.js': program('replay/node-functions.js'),
    'app.js': `import { before, look } from './before.js';\n${source(
      'console.log(look().every((each, i) => each === before[i]), String(Math.random));',
    )}`,
  });
  expect((await inuk(cwd, 'run app.js')).stdout).toBe('true function random() { [native code] }\n');
});

test('timers of every kind keep their places among messages, and their methods', async () => {
  const cwd = appFrom('replay/timers.js', CHATTER);
  const lines = await expectAlike(cwd, await record(cwd));
  expect(lines.map((line) => line.replace(/^\[0\] | \d+$/g, '')).join()).toBe(
    "1,2,3,[ 'AbortError', 'TimeoutError' ],immediate,interval,promisified,refreshed,tick,timeout,undefined",
  );
});

test('where only the order is recorded, fs/promises and import() run again, and end in their places', async () => {
  const cwd = project({
    ...CHATTER,
    'data.txt': 'data'.repeat(5000),
    'late.ts': 'export const made: number = Math.random() + globalThis.heard();',
    'waits.js': `await new Promise((done) => setTimeout(done, 1));\nexport const at = globalThis.heard();`,
    'old.cjs': `exports.load = () => import('./waits.js'); // import('not this')`,
    'app.ts': program('replay/files-and-imports.ts'),
  });
  const recorded = await inuk(cwd, 'run -n 2 --record rec --record-order-only --tag-output app.ts');
  rmSync(join(cwd, 'out.txt'));
  expect(await expectAlike(cwd, recorded)).toHaveLength(7);
  expect(readFileSync(join(cwd, 'out.txt'), 'utf8')).toBe('written');

  // One letter, where a sample of the file would miss it.
  writeFileSync(join(cwd, 'data.txt'), `${'data'.repeat(2500)}date${'data'.repeat(2499)}`);
  expect((await replay(cwd)).stderr).toMatch(/ERR_REPLAY_DIVERGED.*other contents/s);
});

test.each(['lines', 'a stream of its own', 'a file with a callback', 'a whole file'])(
  "rank 0's stdin, read as %s, comes from the recording",
  async (way) => {
    const cwd = appFrom('replay/read-stdin.js', CHATTER);
    const job = record(cwd, '-n 2', { args: [way] });
    await job.lines(1);
    job.child.stdin.end('one\ntwo\n');
    expect((await expectAlike(cwd, await job)).join()).toMatch(/one.*two/);
  },
);

test('a program that stops reading stdin ends', async () => {
  const cwd = app(
    `const lines = createInterface({ input: process.stdin });
    console.log(await new Promise((done) => lines.once('line', done)));
    lines.close();`,
    `import { createInterface } from 'node:readline';`,
  );
  const job = record(cwd, '-n 1');
  job.child.stdin.write('first\n');
  expect(await expectAlike(cwd, await job)).toEqual(['[0] first']);
});

test('external() gives what it gave, without calling, and what it does is not logged', async () => {
  const cwd = appFrom('replay/external.js', CHATTER);
  const lines = await expectAlike(cwd, await record(cwd));
  expect(lines.join()).toMatch(/ENOENT.*ERR_NOT_CLONEABLE.*Map/);
  expect(readFileSync(join(cwd, 'calls'), 'utf8')).toBe('xx');
  expect((await inuk(cwd, 'run -n 2 app.js')).stdout).toMatch(/^\d+ \d+\nMap.*\nENOENT\n$/);
});

test('the library warns once of each place that uses it from an unordered callback', async () => {
  const cwd = app(
    `for (let i = 0; i < 3; i++) {
      await new Promise((done) => stat('.', done));
      await port.send(0, i);
      await port.recv().then(() => sleep(1));
    }`,
    `import { stat } from 'node:fs';`,
  );
  const { stderr, code } = await record(cwd, '-n 1 --record-order-only');
  expect(code).toBe(0);
  expect(
    stderr.match(/app\.js:10:\d+ from a callback that the recording does not order.*external/g),
  ).toHaveLength(1);
});

test('a signal and the event beforeExit keep their places', async () => {
  const cwd = appFrom('replay/signal-and-exit.js', CHATTER);
  expect(await expectAlike(cwd, await record(cwd))).toHaveLength(3);
});

test("the lines of a rank's threads come in the same order, however slow one is", async () => {
  const cwd = appFrom('replay/talking-threads.js');
  const slow = { env: { ...process.env, INUK_SLOW: '1' } };
  expect(await expectAlike(cwd, await record(cwd, '-n 1 --threads 2'), slow)).toHaveLength(900);
});

test('INUK_RECORD records under plain node, under inuk run, and through launch()', async () => {
  const cwd = app(`console.log(size, process.argv[2], Math.random(), await sleep(1));`, '', {
    'launcher.js': `import { launch } from 'inuktitut';\nawait launch('app.js', { ranks: 3, args: ['c'] });`,
  });
  const options = { env: { ...process.env, INUK_RECORD: 'rec' } };
  for (const [begin, expected] of [
    [() => start(cwd, process.execPath, ['app.js', 'a'], options), /^1 a/],
    [() => inuk(cwd, 'run -n 2 app.js b', options), /^2 b/],
    [() => start(cwd, process.execPath, ['launcher.js'], options), /^3 c/],
  ]) {
    const { stdout, stderr } = await begin();
    expect([stderr, stdout]).toEqual(['', expect.stringMatching(expected)]);
    const again = await inuk('/', ['replay', join(cwd, 'rec')], options);
    expect([again.stderr, again.stdout.split('\n').toSorted()]).toEqual([
      '',
      stdout.split('\n').toSorted(),
    ]);
  }
});

test('I/O that the recording does not order may take its time', async () => {
  const cwd = app(
    `await promisify(exec)('sleep 2.5');`,
    `import { exec } from 'node:child_process';\nimport { promisify } from 'node:util';`,
  );
  expect((await record(cwd, '-n 1 --record-order-only')).code).toBe(0);
  expect(await replay(cwd)).toEqual({ code: 0, stdout: '', stderr: '' });
});

test('timers keep their async context, and a module may await what was begun before its import', async () => {
  const cwd = appFrom('replay/async-context.js', { 'waits.js': 'await globalThis.isReady;' });
  const lines = await expectAlike(cwd, await record(cwd));
  expect(lines.join()).toBe('[0] 1 1,[0] 2 2,[0] 3 3,[0] loaded');
});

test('where only the order is recorded, a call of fs/promises fails or not as it did, though the run has changed the files', async () => {
  const cwd = appFrom('replay/change-files.js', { old: '', needed: '' });
  expect((await expectAlike(cwd, await record(cwd, '-n 1 --record-order-only')))[0]).toBe(
    '[0] ENOENT',
  );
  rmSync(join(cwd, 'needed'));
  expect((await replay(cwd)).stderr).toMatch(/DIVERGED.*readFile that succeeds\n.*ENOENT/s);
});
