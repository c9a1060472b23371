// Signals reach the ranks once, and nothing cuts a checkpoint short.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { clusterProject, HAS_SLURM, inSlurm } from '../support/clusters.js';
import { app, appFrom, INUK, inuk, isAlive, sortedLines, start } from '../support/project.js';
import { IS_THOROUGH, sampled } from '../support/sample.js';

const savedAfter = (signal) => [`0 saved after ${signal}`, `1 saved after ${signal}`, 'ready'];
const childrenOf = (pid) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ').map(Number);

async function signalled(job, send) {
  await job.lines(1);
  send(job.child);
  const { code, stdout, stderr } = await job;
  return { code, lines: sortedLines(stdout), stderr };
}

test.for(sampled(['SIGTERM', 'SIGUSR2', 'SIGUSR1', 'SIGHUP'], 2))(
  '%s is passed on, and the ranks save',
  async (signal) => {
    const { code, lines, stderr } = await signalled(
      inuk(clusterProject(), 'run -n 2 save.js'),
      (child) => child.kill(signal),
    );
    expect([code, lines]).toEqual([0, savedAfter(signal)]);
    expect(stderr).toMatch(signal === 'SIGUSR2' ? /^inuk: the job stands so/ : /^$/);
  },
);

test('one Ctrl-C that timeout relays twice is one', async () => {
  const job = start(clusterProject(), 'timeout', [
    '100',
    process.execPath,
    INUK,
    'run',
    '-n',
    '2',
    'save.js',
  ]);
  expect(await signalled(job, (child) => child.kill('SIGINT'))).toEqual({
    code: 0,
    lines: savedAfter('SIGINT'),
    stderr: '',
  });
});

test('a signal that is sent to every process, as by systemd, is not passed on again', async () => {
  const toAll = ({ pid }) =>
    [pid, ...childrenOf(pid)].forEach((each) => process.kill(each, 'SIGTERM'));
  expect((await signalled(inuk(clusterProject(), 'run -n 2 save.js'), toAll)).lines).toEqual(
    savedAfter('SIGTERM'),
  );
});

test.for([
  ['exits', 'shm', 143, savedAfter('SIGTERM'), /^inuk: stopped by SIGTERM.\n$/],
  ['alone', 'tcp', 143, ['0 saved after SIGTERM', 'ready'], /^inuk: stopped by SIGTERM.\n$/],
  [
    'throws',
    'shm',
    1,
    ['1 saved after SIGTERM', 'ready'],
    /^inuk: rank 0 failed:\nError: the disk is full/,
  ],
])(
  'rank 0 has its grace period after rank 1 has gone: %s, over %s',
  async ([style, transport, code, lines, message]) => {
    const job = inuk(clusterProject(), `run -n 2 --transport ${transport} save.js ${style}`);
    expect(await signalled(job, (child) => child.kill('SIGTERM'))).toEqual({
      code,
      lines,
      stderr: expect.stringMatching(message),
    });
  },
);

test('SIGUSR1 and SIGUSR2 open no inspector and end nothing, wherever they are sent', async () => {
  const cwd = appFrom('launch/print-inspector-url.js');
  const outcome = await signalled(inuk(cwd, 'run -n 2 app.js'), ({ pid, stdin }) => {
    for (const each of [pid, ...childrenOf(pid)]) process.kill(each, 'SIGUSR1');
    for (const each of childrenOf(pid)) process.kill(each, 'SIGUSR2');
    stdin.end();
  });
  expect(outcome).toEqual({ code: 0, lines: ['ready', 'undefined', 'undefined'], stderr: '' });
});

test.for([
  ['SIGUSR1', 'save.js', 0],
  ['SIGTERM', '--transport tcp save.js exits', 143],
])('%s is recorded, and replayed with all that follows it: %s', async ([signal, words, code]) => {
  const cwd = clusterProject();
  const recorded = await signalled(inuk(cwd, `run -n 2 --record rec ${words}`), (child) =>
    child.kill(signal),
  );
  expect(recorded).toMatchObject({ code, lines: savedAfter(signal) });
  expect(sortedLines((await inuk(cwd, 'replay rec')).stdout)).toEqual(savedAfter(signal));
});

test("a rank's child has the grace period too", async () => {
  const script = 'trap "sleep 2; echo saved; exit" TERM; echo ready; sleep 100 & wait';
  const cwd = app(
    `await once(spawn('sh', ['-c', '${script}'], { stdio: 'inherit' }), 'exit');`,
    "import { spawn } from 'node:child_process'; import { once } from 'node:events';",
  );
  expect(await signalled(inuk(cwd, 'run app.js'), (child) => child.kill('SIGTERM'))).toEqual({
    code: 143,
    lines: ['ready', 'saved'],
    stderr: 'inuk: stopped by SIGTERM.\n',
  });
});

describe('launch()', () => {
  const host = (before, program) =>
    start(
      clusterProject({
        'host.js': `import { launch } from 'inuktitut';\n${before}\nconsole.log('results', (await launch('${program}', { ranks: 2 })).length);`,
        'deaf.js': `import { run } from 'inuktitut';
          await run(({ rank }) => (rank || console.log('ready'), new Promise((resolve) => setTimeout(resolve, 3000))));`,
      }),
      process.execPath,
      ['host.js'],
    );

  test.for([
    ['SIGTERM', 'SIGTERM'],
    ['SIGUSR1', 0],
  ])('passes %s on, and its process then ends with %s', async ([signal, code]) => {
    expect(await signalled(host('', 'save.js'), (child) => child.kill(signal))).toEqual({
      code,
      lines: [...savedAfter(signal), 'results 2'],
      stderr: '',
    });
  });

  test('leaves a job alone when only its own process listens', async () => {
    const job = host(`process.once('SIGHUP', () => console.log('reloaded'));`, 'deaf.js');
    expect(await signalled(job, (child) => child.kill('SIGHUP'))).toEqual({
      code: 0,
      lines: ['ready', 'reloaded', 'results 2'],
      stderr: '',
    });
  });

  test('ends as it would have when nobody listens', async () => {
    expect(await signalled(host('', 'deaf.js'), (child) => child.kill('SIGINT'))).toEqual({
      code: 'SIGINT',
      lines: ['ready'],
      stderr: '',
    });
  });
});

describe("a rank's children", () => {
  test.each([
    ['a killed launcher', 'live'],
    ['a killed rank', 'die'],
  ])('do not outlive %s, though they ignore SIGTERM', async (_, fate) => {
    const job = inuk(appFrom('launch/stubborn-children.js'), `run -n 2 app.js ${fate}`);
    const pids = (await job.lines(2)).map(Number);
    if (fate === 'live') job.child.kill('SIGKILL');
    await expect.poll(() => pids.filter(isAlive), { timeout: 30_000 }).toEqual([]);
  });
});

test('a job ends where process groups cannot be signalled', async () => {
  const cwd = clusterProject({
    'no-groups.js': `const { kill } = process;
      process.kill = (pid, signal) => { if (pid < 0) throw new Error('EINVAL'); return kill(pid, signal); };`,
  });
  const { code, stderr } = await start(cwd, process.execPath, [
    '--import=./no-groups.js',
    INUK,
    ...'run -n 3 app.js throws'.split(' '),
  ]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^inuk: rank 1 failed/)]);
});

test.skipIf(!HAS_SLURM || !IS_THOROUGH)(
  'scancel reaches each rank of an allocation once, and they save',
  async () => {
    const ways = sampled(
      [
        ['--signal=TERM', 'SIGTERM'],
        ['--signal=USR1', 'SIGUSR1'],
        ['--signal=INT', 'SIGINT'],
        ['', 'SIGTERM'],
        ['--signal=USR2', 'SIGUSR2'],
      ],
      3,
    );
    const script = ways.map(
      (
        [flag],
        index,
      ) => `job=$(sbatch --parsable -N2 -n2 -o ${index}.out -e ${index}.err --wrap 'exec node "$INUK" run save.js')
    for _ in $(seq 300); do grep -qs ready ${index}.out && break; sleep 0.2; done
    scancel ${flag} $job
    for _ in $(seq 300); do [ -z "$(squeue --noheader)" ] && break; sleep 0.2; done
    sort ${index}.out; grep -i debugger ${index}.err`,
    );
    const { stdout } = await inSlurm(clusterProject(), script.join('\n'), { NODES: '2' });
    expect(stdout.trim().split('\n')).toEqual(ways.flatMap(([, signal]) => savedAfter(signal)));
  },
);

test('a host is given up if any one of its killed ranks does not end', async () => {
  // This remote shell loses the order to kill rank 1, and passes on the later one for rank 2.
  const cwd = appFrom('launch/outlives-sigterm.js', {
    rsh: `grep --line-buffered -av '"rank":1,"name":"SIGKILL"' | sh -c "$2"`,
  });
  const ended = await inuk(cwd, ['run', '--hosts', 'far:3', '--rsh', 'sh rsh', 'app.js']);
  expect(ended).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('rank 0 gives up'),
  });
});
