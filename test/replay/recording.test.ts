// The directory of a recording.
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { FORMAT } from '../../src/replay/recording.js';
import { folder, inuk, project, ROOT } from '../support/project.js';
import { WHOLE } from '../support/sample.js';
import { app, byRank, expectAlike, record, replay } from './support.js';

const TALK = `for (let n = 0; n < 50; n++) await port.send(1 - rank, 'a secret'), await port.recv();`;

test('a damaged recording is refused before anything runs, with the file and the fault', async () => {
  const cwd = app(`console.log('ran');\n${TALK}`);
  await record(cwd);
  renameSync(join(cwd, 'rec'), join(cwd, 'sound'));
  const log = join(cwd, 'rec/rank-1/main.log');
  const edit = (path, change) => writeFileSync(path, change(readFileSync(path)));
  const manifest = join(cwd, 'rec/recording.json');
  for (const [damage, text] of [
    [() => truncateSync(log, 100), /rank-1\/main\.log is cut short/],
    [() => truncateSync(log, 0), /main\.log is cut short/],
    [() => edit(log, (bytes) => bytes.fill(bytes[60] ^ 1, 60, 61)), /main\.log fails its checksum/],
    [() => rmSync(join(cwd, 'rec/rank-1'), { recursive: true }), /rank-1 is missing.*copy it/],
    [() => truncateSync(manifest, 50), /recording\.json cannot be read/],
    [() => writeFileSync(manifest, '{}'), /recording\.json lacks/],
    [() => writeFileSync(join(cwd, 'rec/ending.json'), '[]'), /ending\.json lacks a right "files"/],
    [
      () => edit(manifest, (text) => String(text).replace(/"format": \d+/, '"format": 99')),
      /has format 99.*newer/,
    ],
    [() => rmSync(manifest), /rec is not a recording/],
  ]) {
    cpSync(join(cwd, 'sound'), join(cwd, 'rec'), { recursive: true });
    damage();
    const { code, stdout, stderr } = await replay(cwd);
    expect([code, stdout, stderr]).toEqual([
      2,
      '',
      expect.stringMatching(/^inuk: ERR_RECORDING: /),
    ]);
    expect(stderr).toMatch(text);
  }
});

test('--record replaces a recording, and nothing else', async () => {
  const cwd = app('', '', {
    'notes/mine.txt': 'mine',
    'like/recording.json': '{ "song": 1 }',
    'ranks/rank-0/main.log': '',
  });
  for (const name of ['notes', 'like', 'ranks', 'app.js', '.']) {
    const { code, stderr } = await inuk(cwd, `run --record ${name} app.js`);
    expect([code, stderr]).toEqual([2, expect.stringMatching(/ERR_RECORDING/)]);
  }
  expect(readdirSync(join(cwd, 'notes'))).toEqual(['mine.txt']);
  expect(existsSync(join(cwd, 'ranks/rank-0/main.log'))).toBe(true);
  await record(cwd, '-n 3');
  await record(cwd, '-n 1');
  expect(readdirSync(join(cwd, 'rec'), { recursive: true }).toSorted()).toEqual([
    'ending.json',
    'output-0.json',
    'rank-0',
    'rank-0/main.log',
    'rank-0/main.lookups',
    'recording.json',
  ]);
});

test('info sums a recording up, and its logs hold no contents of messages', async () => {
  const cwd = app(TALK);
  await record(cwd, '-n 2 --transport tcp');
  const { stdout } = await inuk(cwd, 'info rec');
  expect(stdout).toMatch(
    /^app\.js, in .*\n2 ranks over tcp; .*\nIt succeeded\n\nrank +host.*\n +0 .* 50 +50 .*\n +1 /,
  );
  const { ranks } = JSON.parse((await inuk(cwd, 'info rec --json')).stdout);
  expect(ranks[1]).toMatchObject({
    rank: 1,
    threads: 1,
    sent: 50,
    received: 50,
    transports: ['tcp'],
  });
  expect(readFileSync(join(cwd, 'rec/rank-0/main.log'), 'latin1')).not.toContain('secret');
});

test('a replay has the recorded hosts, transports, threads and order of reductions, wherever it is', async () => {
  const cwd = app(
    `console.log(world.hostOf(1), world.transportTo((rank + 1) % size), world.threads);
    console.log(await world.allreduce([1e16, 1, -1e16, 1][rank], 'sum'));`,
    '',
    {
      'hosts.js': `import os from 'node:os';
      import { syncBuiltinESMExports } from 'node:module';
      os.hostname = () => 'host' + (process.env.INUK_RANK % 2);
      syncBuiltinESMExports();`,
    },
  );
  const env = { ...process.env, NODE_OPTIONS: '--import=./hosts.js' };
  const recorded = await inuk(
    cwd,
    'run -n 4 --transport tcp --threads 5 --record rec --tag-output app.js',
    {
      env: { ...env, INUK_RANK: '0' },
    },
  );
  const moved = join(folder(), 'moved');
  renameSync(cwd, moved);
  try {
    expect((await expectAlike(moved, recorded)).slice(0, 2)).toEqual(['[0] 2', '[0] host1 tcp 5']);
  } finally {
    renameSync(moved, cwd);
  }
});

const EXAMPLES = readdirSync(join(ROOT, 'examples'));
test.each(WHOLE ? EXAMPLES : ['hash-table.ts'])('the example %s replays', async (name) => {
  const cwd = folder();
  await expectAlike(
    cwd,
    await inuk(cwd, [
      'run',
      '-n',
      4,
      '--record',
      'rec',
      '--tag-output',
      join(ROOT, 'examples', name),
    ]),
  );
});

// Each was made by the release that brought its format, and is never made again.
const FORMATS = Array.from({ length: FORMAT }, (_, index) => index + 1);

async function expectReplayOf(name) {
  const cwd = project({});
  cpSync(join(import.meta.dirname, 'formats', name), cwd, { recursive: true });
  const expected = byRank({ stdout: readFileSync(join(cwd, 'output.txt'), 'utf8') });
  const whole = await replay(cwd);
  expect([whole.code, whole.stderr, byRank(whole)]).toEqual([0, '', expected]);
  return { cwd, expected };
}

test.each(FORMATS)('a recording in format %i replays, whole and one rank alone', async (format) => {
  const { cwd, expected } = await expectReplayOf(`${format}`);
  expect(byRank(await replay(cwd, '--only 2'))).toEqual(
    expected.filter((line) => line.startsWith('[2]')),
  );
});

// To a recording, the task runtime is part of the program: it must keep sending what it sent then.
test.each(FORMATS)('a recording of tasks and loops in format %i replays', async (format) => {
  const { expected } = await expectReplayOf(`${format}-tasks`);
  expect(expected.join()).toMatch(/"steals":[1-9]/);
});

// So is `map`.
test('a recording of I/O, direct calls and maps in format 2 replays', async () => {
  const { cwd, expected } = await expectReplayOf('2-io');
  expect(expected[0]).toContain(' recorded ');
  expect(readFileSync(join(cwd, 'written'), 'utf8')).toBe('text');
});
