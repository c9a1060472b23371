// What a rank's standard streams are, in a pipeline and on a terminal.
import { expect, test } from 'vitest';
import { inShell } from '../support/clusters.js';
import { app, appFrom, INUK, inuk, start } from '../support/project.js';
import { has } from '../support/system.js';

/** Runs a shell command on a terminal of 77 columns. */
function onTerminal(cwd, command) {
  const env = {
    ...process.env,
    INUK,
    TERM: 'xterm-256color',
    SHELL: '/bin/sh',
    CI: undefined,
    NO_COLOR: undefined,
    FORCE_COLOR: undefined,
  };
  return start(cwd, 'script', ['-qefc', `stty cols 77 rows 20; ${command}`, '/dev/null'], { env });
}

test('/dev/stdin, /dev/stdout and /dev/stderr open, in a rank and in its child', async () => {
  const cwd = appFrom('launch/open-dev-streams.js');
  expect(await inShell(cwd, 'echo text | inuk run -n 2 app.js')).toEqual({
    code: 0,
    stdout: 'text\n',
    stderr: 'note\n',
  });
});

const onTerminals = test.skipIf(!has('script'));

onTerminals(
  'on a terminal a rank, its threads and its children see one, and a replay prints the same',
  async () => {
    const cwd = appFrom('launch/show-terminal.js');
    const line = (end) => `\x1b[2K\x1b[33mtrue\x1b[39m 77 ${end}\r\n`;
    const job = await onTerminal(
      cwd,
      'node "$INUK" run -n 2 app.js child && node "$INUK" run -n 2 --record rec app.js',
    );
    expect([job.code, job.stdout]).toEqual([0, line('true').repeat(2) + line('').repeat(2)]);
    expect(await inuk(cwd, 'replay rec')).toEqual({
      code: 0,
      stdout: line('').repeat(2).replaceAll('\r', ''),
      stderr: '',
    });
  },
);

onTerminals('all that a rank writes just before it exits reaches the terminal', async () => {
  const cwd = app(`for (let i = 0; i < 300; i++) console.log(String(world.rank).repeat(999));`);
  const { stdout } = await onTerminal(cwd, 'node "$INUK" run -n 3 app.js');
  expect(stdout.match(/^(\d)\1{998}\r$/gm)).toHaveLength(900);
});

onTerminals('a rank learns of a new width, less that of its tag', async () => {
  const cwd = appFrom('launch/await-resize.js');
  const resize =
    '(for _ in $(seq 600); do [ -e ready ] && break; sleep 0.1; done; stty cols 50 </dev/tty) &';
  expect((await onTerminal(cwd, `${resize} node "$INUK" run --tag-output app.js`)).stdout).toBe(
    '[0] width 46\r\n',
  );
});

test.each(['main', 'thread'])(
  'a progress bar shows through a pipe before it ends: %s',
  async (place) => {
    const cwd = appFrom('launch/progress-bar.js');
    const { stdout } = await inShell(
      cwd,
      `inuk run -n 2 --tag-output app.js ${place} | { head -c 12; touch seen; cat; }`,
    );
    expect(stdout).toBe('[0] \r[0] 1/2\r[0] 2/2 true\n');
  },
);

test('--env sets a variable, and refuses a name that has no value', async () => {
  const cwd = app('console.log(process.env.A, JSON.stringify(process.env.B));');
  expect((await inuk(cwd, 'run --env A=x=y --env B= app.js')).stdout).toBe('x=y ""\n');
  expect(await inuk(cwd, 'run --env NOT_SET_ANYWHERE app.js')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('NOT_SET_ANYWHERE is not set here'),
  });
});

test('a recording leaves a pipe between two children to them, and a replay prints to /dev/stdout', async () => {
  const cwd = appFrom('launch/pipe-between-children.js');
  for (const words of ['run --record rec app.js', 'replay rec'])
    expect(await inuk(cwd, words)).toEqual({ code: 0, stdout: '50000\nwritten\n', stderr: '' });
});
