// Runs that fail, and replays that leave their recordings.
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, describe, expect, test } from 'vitest';
import { appFrom, inuk, isAlive } from '../support/project.js';
import { app, byRank, expectAlike, record, replay } from './support.js';

describe('a run that ended badly replays up to its end, and says so', () => {
  test.each([
    ['a throw', 1, /rank 0 failed:\nError: after [12]{30}\n.*app\.js/],
    ['a throw in a timer', 1, /Error: [12]{30}\n/],
    ['a transfer of lent memory', 1, /ERR_DETACHED/],
    ['process.exit', 7, /rank 0 exited with code 7/],
    ['an abort on a thread', 9, /aborted the job with exit code 9/],
    ['its own kill -9', 137, /rank 0 was killed by SIGKILL/],
  ])('%s', async (ending, code, text) => {
    const cwd = appFrom('replay/race-and-end.js');
    const recorded = await record(cwd, `-n 3 --transport ${code === 1 ? 'tcp' : 'shm'}`, {
      args: [ending],
    });
    const again = await replay(cwd, '--delays 1');
    expect([recorded.code, again.code, again.stdout]).toEqual([code, code, recorded.stdout]);
    expect(text.exec(again.stderr)[0]).toBe(text.exec(recorded.stderr)[0]);
    expect(again.stderr).toContain('the recording ends here');
  });

  test.each([
    ['a rank', (pids) => process.kill(pids[1], 'SIGKILL'), /rank 1 was killed by SIGKILL/],
    ['the launcher', (_, job) => job.child.kill('SIGKILL'), /the run was killed/],
  ])('kill -9 of %s, in the middle of traffic, locks and a window', async (_, kill, text) => {
    const cwd = appFrom('replay/endless-traffic.js');
    const job = record(cwd);
    const pids = (await job.lines(10))
      .filter((line) => /^\S+ \d+$/.test(line))
      .toSorted()
      .map((line) => +line.slice(4));
    kill(pids, job);
    const recorded = await job;
    for (let i = 0; i < 1000 && pids.some(isAlive); i++) await sleep(10);
    const again = await replay(cwd);
    expect([again.code, again.stderr]).toEqual([137, expect.stringMatching(text)]);
    expect(again.stderr).toContain('the recording ends here');
    expect(byRank(again)).toEqual(expect.arrayContaining(byRank(recorded)));
  });

  test('what a rank printed long after its last event is printed again', async () => {
    const cwd = appFrom('replay/late-line.js');
    const [recorded, again] = [await record(cwd), await replay(cwd)];
    expect([again.code, again.stdout]).toEqual([1, recorded.stdout]);
  });

  test('a hang that Ctrl-C ended, with what each rank was doing', async () => {
    const cwd = app(`await world.barrier();
      if (rank === 0) setTimeout(() => console.log('waits'));
      if (rank === 0) await port.recv({ from: 1, tag: 7 });
      console.log('spins');
      for (;;);`);
    const job = record(cwd);
    await job.lines(2);
    job.child.kill('SIGINT');
    const [recorded, again] = [await job, await replay(cwd)];
    expect([again.code, byRank(again)]).toEqual([130, byRank(recorded)]);
    expect(again.stderr).toMatch(/interrupted.\ninuk: the recording ends here.\n/);
    expect(again.stderr).toMatch(
      /rank 0, at time \d+, waits for recv on port "p" from 1, tag 7 \(.*app\.js:10:/,
    );
    expect(again.stderr).toMatch(/rank 1, at time \d+, runs the program's own code/);
  });
});

describe('a replay that leaves its recording stops, and says where', () => {
  const BODY = `const big = new Float64Array(100_000).fill(1);
    for (let n = 0; n < 400; n++) {
      if (rank === 0) await port.send(1, { n, text: 'same', error: new Error('e') });
      else await port.recv({ from: 0 });
    }
    await world.allreduce(big, 'sum');
    const counter = new AtomicCounter();
    await world.spawn(rank, counts, counter);
    // last`;
  const BEFORE = `const counts = service('counts', (counter) => counter.add() + 5);`;

  const kept = mkdtempSync(join(tmpdir(), 'inuk test '));
  let recorded;
  afterAll(() => rmSync(kept, { recursive: true }));

  /** A project with the changed program. All have the recording of the first, made before its change. */
  async function edited(from, to) {
    const cwd = app(BODY, BEFORE);
    await (recorded ??= inuk(cwd, ['run', '-n', 2, '--record', kept, 'app.js']));
    cpSync(kept, join(cwd, 'rec'), { recursive: true });
    const path = join(cwd, 'app.js');
    writeFileSync(path, readFileSync(path, 'utf8').replace(from, to));
    return cwd;
  }

  test.each([
    [
      'another destination',
      'send(1,',
      'send(n === 9 ? 0 : 1,',
      /rank 0, main thread, left the recording at logical time \d+\.\n.*expected: a port message to rank 1\n.*found: +a port message to rank 0 at .*app\.js:10:/,
    ],
    [
      'other contents',
      "'same'",
      "n === 200 ? 'other' : 'same'",
      /rank 0, main.*\n.*\n.*other contents by the time of a port message to rank 1 at .*app\.js:10:/,
    ],
    ['other contents in a large array', 'fill(1)', 'fill(1 + rank)', /other contents/],
    [
      "other contents in a thread's last message",
      '+ 5',
      '+ 6',
      /thread 1 of rank \d left.*other contents/s,
    ],
    [
      'a wait for a clock that was not read',
      '// last',
      'for (const end = Date.now() + 60_000; Date.now() < end;);',
      /found: +a reading of Date at .*app\.js:16:/,
    ],
    [
      'a receive that nothing matches',
      'from: 0',
      'from: 0, tag: n === 399 ? 1 : undefined',
      /rank 1, .*expected: a collective\n.*waits for recv on port "p" from 0, tag 1 \(.*app\.js:11:/s,
    ],
    [
      'a receive for another tag',
      'from: 0',
      'from: 0, tag: 0',
      /other contents by the time of a recv at .*app\.js:11:/,
    ],
    [
      'a new error',
      '// last',
      'throw new Error("new");',
      /found: +a failure of the job.*Error: new/s,
    ],
    [
      'another exit code',
      '// last',
      'process.exitCode = 4;',
      /expected: an exit with code 0\n.*code 4/,
    ],
  ])('%s', async (_, from, to, text) => {
    const cwd = await edited(from, to);
    const { code, stderr } = await replay(cwd, '--cwd .');
    expect([code, stderr]).toEqual([3, expect.stringMatching(/^inuk: ERR_REPLAY_DIVERGED: /)]);
    expect(stderr).toMatch(text);
  });

  test('added lines that log, and so move every stack, are no divergence', async () => {
    const cwd = await edited(/if \(rank === 0\)|(?=counter\.add)/g, (found) =>
      found
        ? `\nif (n % 100 === 0) console.log(n, new Date(), process.pid);\n${found}`
        : 'console.log(counter) ?? ',
    );
    const { code, stdout, stderr } = await replay(cwd, '--cwd .');
    expect([code, stderr, stdout.split('\n').length]).toEqual([
      0,
      [0, 1]
        .map(
          (rank) =>
            `inuk: rank ${rank} printed all that it did in the recorded run, and 5 lines more, to stdout.\n`,
        )
        .join(''),
      11,
    ]);
  });

  test('a data race that reaches a message', async () => {
    const cwd = app(
      `const cells = new Float64Array(new SharedArrayBuffer(8));
      const join = world.spawn(0, writes, cells);
      while (cells[0] === 0) await external(() => sleep(1));
      await port.send(0, cells[0]);
      await Promise.all([join, port.recv()]);`,
      `const writes = service('writes', (cells) => void (cells[0] = Number(process.env.INUK_RACE)));`,
    );
    // No variable with that prefix is recorded, so the replay's race ends otherwise.
    const [first, second] = ['1', '2'].map((INUK_RACE) => ({ env: { ...process.env, INUK_RACE } }));
    expect((await record(cwd, '-n 1', first)).code).toBe(0);
    expect((await replay(cwd, '', second)).stderr).toMatch(
      /ERR_REPLAY_DIVERGED: rank 0.*app\.js:1[01]:/s,
    );
  });
});

test('a rank that is slower by seconds, in a computation or in loading, changes nothing', async () => {
  const cwd = appFrom('replay/slow-rank.js');
  // No variable with the prefix INUK_ is recorded.
  await expectAlike(cwd, await record(cwd, '-n 3'), { env: { ...process.env, INUK_SLOW: '1' } });
});

test('threads that are killed in the middle of their work do just as much again', async () => {
  const cwd = appFrom('replay/killed-threads.js');
  const options = { env: { ...process.env, INUK_MAX_THREADS: '1' } };
  expect(await expectAlike(cwd, await record(cwd, '-n 1', options))).toHaveLength(5);
});
