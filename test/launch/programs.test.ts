// Different programs in one job.
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { launch } from '../../dist/index.js';
import { inuk, program, project } from '../support/project.js';

const files = () =>
  project({
    'master.ts': program('launch/master.ts'),
    'worker.js': program('launch/worker.js'),
  });

test.each(['--program 0=master.ts worker.js', '--program 1-=worker.js master.ts'])(
  '%s is recorded and replayed',
  async (words) => {
    const cwd = files();
    const recorded = await inuk(cwd, `run -n 3 --record rec ${words} argument`);
    expect(recorded).toEqual({
      code: 0,
      stdout: expect.stringMatching(/^(argument 0\.\d+\n){2}$/),
      stderr: '',
    });
    expect(await inuk(cwd, 'replay rec')).toEqual(recorded);
  },
);

test('every rank may be named, and launch and explore take them too', async () => {
  const cwd = files();
  expect((await inuk(cwd, 'run -n 3 --program 0=master.ts --program 1,2=worker.js')).code).toBe(0);
  expect((await inuk(cwd, 'explore -n 2 --runs 2 --program 0=master.ts worker.js')).stdout).toMatch(
    /^No failure in 2 runs/,
  );
  const options = { ranks: 3, cwd, programs: { 0: 'master.ts' }, stdout: new PassThrough() };
  expect(await launch(join(cwd, 'worker.js'), options)).toEqual(['master', 'worker', 'worker']);
});

test.each([
  ['-n 2 --program 2=master.ts worker.js', /for rank 2, but only 2 ranks would be started/],
  ['--program 0=master.ts worker.js', /no rank is left to run worker\.js/],
  ['-n 3 --program 0-1=master.ts --program 1=worker.js worker.js', /rank 1 is given two programs/],
  ['-n 2 --program 0=master.ts', /rank 1 has no program/],
  ['-n 2 --program first=master.ts worker.js', /such as 0, 1-3/],
  ['-n 2 --program master.ts worker.js', /Write RANKS=FILE/],
  ['-n 2 --program 0=none.ts worker.js', /there is no file none\.ts/],
])('%s is refused', async (words, why) => {
  expect(await inuk(files(), `run ${words}`)).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(why),
  });
});
