// Threads as part of a program: how they load it, and what becomes of their output.
import { describe, expect, test } from 'vitest';
import { app, appFrom, inuk, project, sortedLines, start } from '../support/project.js';

const declare = (text) => `import { service } from 'inuktitut';\n${text}`;

describe('loading', () => {
  test.each(['module', 'commonjs'])(
    'TypeScript needs no worker file in a %s project, and keeps its lines',
    async (type) => {
      const cwd = project({
        'package.json': JSON.stringify({ type }),
        'app.ts': `import { Mutex, run, service } from 'inuktitut';
interface Job { mutex: Mutex; n: number }
const work = service('work', async ({ mutex, n }: Job) => {
  using _ = await mutex.lock();
  if (n < 0) throw new RangeError('negative');
  return process.argv[2] + n;
});
await run(async (world) => {
  const mutex = new Mutex();
  console.log(await world.spawn(world.rank, work, { mutex, n: world.threads }));
  await world.spawn(world.rank, work, { mutex, n: -1 }).catch((error) => console.log(/app.ts:\\d+/.exec(error.stack)![0]));
  console.log(mutex.tryLock());
});
console.log('once');`,
      });
      const { code, stdout, stderr } = await inuk(cwd, 'run -n 2 --threads 5 app.ts x');
      expect([code, stderr]).toEqual([0, '']);
      expect(sortedLines(stdout)).toEqual(
        ['app.ts:5', 'once', 'true', 'x5'].flatMap((line) => [line, line]),
      );
    },
  );

  test('a rank has its share of the CPUs, and at least one', async () => {
    const cwd = app(
      'console.log(world.threads, availableParallelism());',
      "import { availableParallelism } from 'node:os';",
    );
    const [threads, cpus] = (await inuk(cwd, 'run app.js')).stdout.split(' ').map(Number);
    expect(threads >= 1 && threads <= cpus).toBe(true);
    const [crowded] = sortedLines(
      (await inuk(cwd, `run -n ${Math.min(cpus + 1, 9)} app.js`)).stdout,
    );
    expect(parseInt(crowded)).toBe(Math.max(Math.floor(threads / Math.min(cpus + 1, 9)), 1));
  });

  test('the option `module` names where the services are', async () => {
    const cwd = project({ 'services.js': declare("export const one = service('one', () => 1);") });
    const code = (options) => `import { run } from 'inuktitut'; import { one } from './services.js';
      console.log(await run((world) => world.spawn(0, one).catch((error) => error.message), ${options}));`;
    const node = (options) => start(cwd, 'node', ['--input-type=module', '-e', code(options)]);
    expect(await node("{ module: './services.js' }")).toEqual({
      code: 0,
      stdout: '1\n',
      stderr: '',
    });
    expect((await node('{}')).stdout).toMatch(/ERR_INVALID_ARGUMENT: .*`module`/);
  });

  test('a CommonJS program runs without a launcher', async () => {
    const cwd = project({
      'app.cjs': `const { run, service } = require('inuktitut');
        run((world) => world.spawn(0, late)).then(console.log);
        const late = service('late', () => 'declared after run');`,
    });
    expect(await start(cwd, 'node', ['app.cjs'])).toEqual({
      code: 0,
      stdout: 'declared after run\n',
      stderr: '',
    });
  });

  test.each([
    ["throw new Error('no such file')", /no such file/],
    ['process.exit(4)', /ERR_THREAD_DIED: .*before it had loaded the program.*code 4/],
  ])('a module that fails on a thread rejects the join: %s', async (action, message) => {
    const cwd = app(
      'for (let i = 0; i < 2; i++) await world.spawn(0, one).catch((error) => console.log(error.message));',
      declare(`const one = service('one', () => 1);
        if (!(await import('node:worker_threads')).isMainThread) ${action};`),
    );
    const { code, stdout } = await inuk(cwd, 'run app.js');
    expect([code, ...sortedLines(stdout)]).toEqual([
      0,
      ...Array(2).fill(expect.stringMatching(message)),
    ]);
  });
});

describe.each([
  ['inuk', (cwd) => inuk(cwd, 'run app.js')],
  ['node alone', (cwd) => start(cwd, 'node', ['app.js'])],
])('under %s', (_, begin) => {
  test("threads' lines are whole, and none is lost at the end", async () => {
    const cwd = appFrom('threads/long-lines.js');
    const { code, stdout, stderr } = await begin(cwd);
    const expected = [0, 1, 2].flatMap((n) =>
      Array.from({ length: 200 }, (_, i) => String(n).repeat(i * 100 + 101)),
    );
    expect([code, stderr]).toEqual([0, 'done\n'.repeat(3)]);
    expect(sortedLines(stdout).join() === expected.toSorted().join()).toBe(true);
  });

  test('a line appears although its thread then blocks and main computes', async () => {
    const cwd = app(
      'void world.spawn(0, talk); for (const end = Date.now() + 100_000; Date.now() < end; );',
      declare(
        "const talk = service('talk', () => { console.log('here'); new CountDown(1).zero().wait(); }); import { CountDown } from 'inuktitut';",
      ),
    );
    expect(await begin(cwd).lines(1)).toEqual(['here']);
  });

  test('abort from a thread ends the job while main computes', async () => {
    const cwd = app(
      'void world.spawn(0, stop); for (const end = Date.now() + 100_000; Date.now() < end; );',
      declare(
        "const stop = service('stop', (_, { world }) => { console.log('bye'); world.abort(5); });",
      ),
    );
    expect(await begin(cwd)).toMatchObject({ code: 5, stdout: 'bye\n' });
  });

  test.each([
    ['a join that nobody observes', "throw new Error('unseen')", /unseen/],
    [
      'a callback that throws after its task',
      "setTimeout(() => { throw new Error('late'); }, 50)",
      /late/,
    ],
    ['a post to an unknown service', "world.post(0, { name: 'nope' })", /no service "nope"/],
  ])('%s fails the job', async (_name, action, message) => {
    const cwd = app(
      'void world.spawn(0, bad); await new Promise(() => {});',
      declare(`const bad = service('bad', (_, { world }) => { ${action}; });`),
    );
    expect(await begin(cwd)).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
  });

  test('a job that fails does not wait for its threads', async () => {
    const cwd = appFrom('threads/fail-beside-threads.js');
    expect(await begin(cwd)).toMatchObject({ code: 1, stderr: expect.stringMatching(/enough/) });
  });
});
