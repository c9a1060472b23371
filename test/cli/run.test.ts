import { describe, expect, test } from 'vitest';
import {
  app,
  appFrom,
  INUK,
  inuk,
  program,
  project,
  sortedLines,
  start,
} from '../support/project.js';

describe('starting', () => {
  test('a program gets its arguments, flags included', async () => {
    const cwd = app('console.log(world.rank, world.size, JSON.stringify(process.argv.slice(2)));');
    const { code, stdout } = await inuk(cwd, [
      'run',
      '-n',
      '2',
      'app.js',
      '-n',
      'two words',
      '--help',
    ]);
    expect(code).toBe(0);
    expect(sortedLines(stdout)).toEqual(
      [0, 1].map((rank) => `${rank} 2 ["-n","two words","--help"]`),
    );
  });

  test.each([
    ['run app.js -n 4', 0, /^inuk: -n follows app.js, .* go before the program.\n$/],
    ['run -n 1 app.js --record rec', 0, /^inuk: --record follows app.js/],
    ['run app.js --ranks=4', 0, /^inuk: --ranks=4 follows/],
    ['run -n 1 app.js -n 4', 0, /^$/],
    ['run -np 4 app.js', 2, /-np is -n here/],
    ['run -n 2 node app.js', 2, /Leave out node/],
    ['app.js', 2, /To run it: inuk run -n 4 app.js/],
  ])('the habit "inuk %s" is set right', async (words, code, advice) => {
    expect(await inuk(app(''), words)).toMatchObject({
      code,
      stderr: expect.stringMatching(advice),
    });
  });

  test('node alone runs a job of one rank', async () => {
    const cwd = app('console.log(world.size, world.transportTo(0)); await world.barrier();');
    expect(await start(cwd, 'node', ['app.js'])).toEqual({
      code: 0,
      stdout: '1 self\n',
      stderr: '',
    });
  });

  test.each(['{ "type": "module" }', '{ "type": "commonjs" }', '{}'])(
    'TypeScript runs in a project that says %s',
    async (manifest) => {
      const cwd = project({
        'package.json': manifest,
        'services.ts': `import { service } from 'inuktitut';
          enum Factor { Two = 2 }
          export const double = service('double', (n: number) => n * Factor.Two);`,
        'old.cjs': "exports.one = require('inuktitut').service('one', () => 1);",
        'app.ts': program('cli/mixed-modules.ts'),
      });
      expect(await inuk(cwd, 'run -n 2 app.ts')).toEqual({
        code: 0,
        stdout: '42\n42\n',
        stderr: '',
      });
    },
  );

  test('the transport comes from the flag, or else from the environment', async () => {
    const cwd = app('if (world.rank === 0) console.log(world.transportTo(1));');
    const env = { ...process.env, INUK_TRANSPORT: 'tcp' };
    expect((await inuk(cwd, 'run -n 2 app.js')).stdout).toBe('shm\n');
    expect((await inuk(cwd, 'run -n 2 app.js', { env })).stdout).toBe('tcp\n');
    expect((await inuk(cwd, 'run -n 2 --transport auto app.js', { env })).stdout).toBe('shm\n');
  });

  test('flags reach Node', async () => {
    const cwd = app('console.log(typeof gc, process.title);');
    const { stdout } = await inuk(cwd, 'run --node-arg=--expose-gc --node-arg=--title=t app.js');
    expect(stdout).toBe('function t\n');
  });

  test("a rank's child is a job of its own", async () => {
    const cwd = app(
      `if (process.argv[2]) console.log('child of', world.size);
       else if (world.rank === 1) await once(fork('app.js', ['child']), 'exit');`,
      "import { fork } from 'node:child_process'; import { once } from 'node:events';",
    );
    expect(await inuk(cwd, 'run -n 2 app.js')).toEqual({
      code: 0,
      stdout: 'child of 1\n',
      stderr: '',
    });
  });

  test('a job works without the function that drains microtasks', async () => {
    const cwd = app(`for (let i = 0; i < 500; i++) {
      await world.port('p').send(1 - world.rank, i);
      if ((await world.port('p').recv()).value !== i) throw new Error('out of order');
    }`);
    const flag = '--node-arg=--import=data:text/javascript,process._tickCallback=undefined';
    expect(await inuk(cwd, ['run', '-n', '2', flag, 'app.js'])).toMatchObject({
      code: 0,
      stderr: '',
    });
  });
});

describe('output', () => {
  test('lines written in pieces stay whole, and none is lost at exit', async () => {
    const cwd = appFrom('cli/write-in-pieces.js');
    const { code, stdout } = await inuk(cwd, 'run -n 3 app.js');
    const expected = [0, 1, 2].flatMap((rank) => [
      ...Array.from({ length: 300 }, (_, i) => `é${rank}`.repeat(i * 40)),
      'last',
    ]);
    expect(code).toBe(0);
    expect(stdout.split('\n').toSorted().join() === expected.toSorted().join()).toBe(true);
  });

  test('--tag-output starts every line with its rank', async () => {
    const cwd = app("console.log('a\\nb'); console.error('c');");
    const { stdout, stderr } = await inuk(cwd, 'run -n 2 --tag-output app.js');
    expect(sortedLines(stdout)).toEqual(['[0] a', '[0] b', '[1] a', '[1] b']);
    expect(sortedLines(stderr)).toEqual(['[0] c', '[1] c']);
  });

  test('stdin goes to rank 0', async () => {
    const cwd = app('console.log(world.rank, (await process.stdin.toArray()).join().length);');
    const job = inuk(cwd, 'run -n 2 app.js');
    job.child.stdin.end('input');
    expect(sortedLines((await job).stdout)).toEqual(['0 5', '1 0']);
  });

  test('a reader that has seen enough ends the job quietly', async () => {
    const cwd = app('for (let i = 0; i < 1e7; i++) console.log("line");');
    const script = '"$0" "$1" run -n 2 app.js | head -n 1; echo "${PIPESTATUS[0]}"';
    const result = await start(cwd, 'bash', ['-c', script, process.execPath, INUK]);
    expect(result).toEqual({ code: 0, stdout: 'line\n141\n', stderr: '' });
  });
});

describe('the command line', () => {
  test('--help lists the commands and flags', async () => {
    expect((await inuk('.', '--help')).stdout).toMatch(/run .*\n[^]*bench /);
    const { code, stdout } = await inuk('.', 'run --help');
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(/--ranks[^]*--transport[^]*--tag-output[^]*Examples/),
    ]);
  });

  test.each([
    ['run -n 4 missing.ts', /no file missing\.ts/],
    ['run -n 4 .', /is a directory/],
    ['run -n 0 app.js', /'0' is invalid.*from 1 to/],
    ['run -n 2x app.js', /'2x' is invalid/],
    ['run --transport udp app.js', /auto, shm, tcp/],
    ['run -n 2', /missing required argument 'program'/],
    ['run --threads 0 app.js', /'0' is invalid/],
    ['bench pingping', /pingpong/],
  ])('the mistake in "%s" gets one line', async (words, message) => {
    const { code, stdout, stderr } = await inuk(app(''), words);
    expect([code, stdout]).toEqual([2, '']);
    expect(stderr).toMatch(/^inuk: .*\n$/);
    expect(stderr).toMatch(message);
  });

  test('a bad variable or a missing addon gets one line', async () => {
    for (const [name, message] of [
      ['INUK_TRANSPORT', /INUK_TRANSPORT must be one of/],
      ['INUK_MAX_BACKLOG', /INUK_MAX_BACKLOG must be/],
      ['INUK_ADDON', /without the native addon.*nonsense.*WebSocket/],
    ]) {
      const { stderr } = await inuk(app(''), 'run -n 3 app.js', {
        env: { ...process.env, [name]: 'nonsense' },
      });
      expect(stderr).toMatch(/^inuk: .*\n$/);
      expect(stderr).toMatch(message);
    }
  });
});
