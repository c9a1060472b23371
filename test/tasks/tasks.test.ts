import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Random } from '../../dist/tasks/index.js';
import { appFrom, folder, inuk, ROOT, start } from '../support/project.js';
import { longTest, WHOLE } from '../support/sample.js';

const PROGRAMS = join(import.meta.dirname, 'programs.js');
const COUNT = WHOLE ? '300' : '8';

test.each([
  '-n 1 --threads 1',
  '-n 2 --threads 2',
  '-n 3 --threads 1 --transport tcp',
  '-n 4 --threads 1',
])(
  'with %s, programs and loops give the sequential results',
  { timeout: 600_000 },
  async (flags) => {
    const outcome = await inuk('.', ['run', ...flags.split(' '), PROGRAMS, COUNT]);
    expect(outcome).toEqual({
      code: 0,
      stdout: expect.stringMatching(flags.startsWith('-n 1') ? /^steals: 0/ : /^steals: \d/),
      stderr: '',
    });
  },
);

longTest('it replays, steal for steal', { timeout: 600_000 }, async () => {
  const cwd = folder();
  const recorded = await inuk(cwd, [
    ...'run -n 2 --threads 2 --record rec'.split(' '),
    PROGRAMS,
    '1',
  ]);
  expect(recorded).toMatchObject({ code: 0, stderr: '' });
  expect(await inuk(cwd, 'replay rec')).toEqual(recorded);
});

test('the generator gives the published stream, and jumps as it steps', () => {
  const [stepped, jumped] = [new Random(), new Random()];
  expect([stepped.next(), stepped.next()].map((x) => x.toFixed(10))).toEqual([
    '0.1270111220',
    '0.3185275654',
  ]);
  for (let i = 0; i < 9998; i++) stepped.next();
  jumped.jump(10_000);
  expect(jumped.state).toEqual(stepped.state);
  expect(new Random(1).state).toEqual([
    3692455944, 1366884236, 2968912127, 335948734, 4161675175, 475798818,
  ]);
});

test('the types reject misuse, and accept the examples', async () => {
  const cwd = appFrom('tasks/misused-types.ts');
  const examples = [
    'uts',
    'cholesky',
    'pi',
    'queens',
    'fibonacci',
    'linda',
    'channels',
    'race',
    'mandelbrot',
  ];
  const flags = `--strict --noEmit --module nodenext --target es2023 --typeRoots ${join(ROOT, 'node_modules/@types')}`;
  const files = ['app.ts', ...examples.map((name) => join(ROOT, `examples/${name}.ts`))];
  expect(
    await start(cwd, join(ROOT, 'node_modules/.bin/tsc'), [...flags.split(' '), ...files]),
  ).toMatchObject({ code: 0, stdout: '' });
});

test.each([
  ['uts', /^4112897 nodes, 3599034 leaves, depth 1572\n/],
  ['cholesky', /with a residual of \d\.\de-1\d/],
  ['pi', /about 3\.14175823\d*, and the next number is 0\.057933434157202555/],
  ['queens', /^365596 ways/],
  ['fibonacci', /is 832040/],
  ['linda', /add up to 338350/],
  ['channels', /have 2890 digits/],
])('the example %s gives the known answer', async (name, answer) => {
  expect(await inuk(ROOT, `run -n 2 examples/${name}.ts`)).toEqual({
    code: 0,
    stdout: expect.stringMatching(answer),
    stderr: '',
  });
});
