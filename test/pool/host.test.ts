// The library inside other people's applications, each a process of its own.
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, onTestFinished, test } from 'vitest';
import {
  app,
  appFrom,
  INUK,
  inuk,
  isAlive,
  program,
  project,
  ROOT,
  start,
} from '../support/project.js';
import { has } from '../support/system.js';

const node = (cwd, ...args) => start(cwd, process.execPath, args);

const WORKER = `import { service } from 'inuktitut';
  export const pid = service('pid', () => (console.log('hello'), process.pid));`;

test.each([
  ['threads', {}, {}],
  ['threads with no addon', {}, { INUK_NATIVE: '0' }],
  ['processes', { ranks: 2 }, {}],
  ['hosts', { hosts: 'far', rsh: 'sh ./rsh' }, {}],
])('an idle pool of %s lets its host end, and leaves it its signals', async (_, options, env) => {
  const cwd = project({
    rsh: 'exec sh -c "$2"',
    'worker.js': WORKER,
    'app.js': program('pool/idle-pool.js'),
  });
  const { code, stdout, stderr } = await start(cwd, 'node', ['app.js', JSON.stringify(options)], {
    env: { ...process.env, ...env },
  });
  expect([code, stderr.replace(/.*without the native addon.*\n/, '')]).toEqual([0, '']);
  expect(stdout).toMatch(/^once\nhello\ntrue \d+\n$/);
  await expect
    .poll(() => isAlive(stdout.split(' ').at(-1).trim()), { timeout: 20_000 })
    .toBe(false);
});

test.each(['{}', '{ ranks: 1 }'])(
  'workers load TypeScript by its own tsconfig, with %s',
  async (options) => {
    const cwd = project({
      'far/tsconfig.json': '{ "compilerOptions": { "paths": { "@lib/*": ["./lib/*"] } } }',
      'far/lib/kind.ts': 'export enum Kind { Seven = 7 }',
      'far/worker.ts': `import { service } from 'inuktitut';
      import { Kind } from '@lib/kind';
      service('times', (n: number): number => n * Kind.Seven);`,
      'app.cjs': `const { createPool, service } = require('inuktitut');
      const times = service('times', () => {});
      createPool('far/worker.ts', ${options}).then(async (pool) => console.log(await pool.run(times, 2)));`,
    });
    expect(await node(cwd, '--no-warnings', 'app.cjs')).toEqual({
      code: 0,
      stdout: '14\n',
      stderr: '',
    });
  },
);

test('a module may open a pool of itself, also in a rank', async () => {
  const cwd = project({
    'app.js': `import { createPool, run, service } from 'inuktitut';
      const square = service('square', (n) => n * n);
      const pool = await createPool(import.meta.url);
      console.log(await run(async (world) => world.allreduce(await pool.run(square, 3), 'sum')));`,
  });
  expect(await node(cwd, 'app.js')).toEqual({ code: 0, stdout: '9\n', stderr: '' });
  expect(await inuk(cwd, 'run -n 2 app.js')).toEqual({ code: 0, stdout: '18\n18\n', stderr: '' });
  expect((await inuk(cwd, 'run --record rec app.js')).stderr).toContain('ERR_UNSUPPORTED');
});

test('the example server answers from its pool, and drains on SIGTERM', async () => {
  const server = node(ROOT, 'examples/server/server.js', '0');
  const url = /http\S+/.exec((await server.lines(1))[0])[0];
  const get = async (path) => (await fetch(url + path)).text();
  expect(await get('/primes?below=1000')).toBe('168\n');
  const slow = get('/primes?below=3000000');
  await expect.poll(() => get('/pending'), { interval: 5, timeout: 20_000 }).toBe('1\n');
  server.child.kill('SIGTERM');
  expect(await slow).toBe('216816\n');
  expect(await server).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('drained'),
    stderr: '',
  });
});

test('the WebAssembly example checks its own result', async () => {
  expect(await inuk(ROOT, 'run --threads 2 examples/wasm.ts')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('as in JavaScript'),
    stderr: '',
  });
});

const LIBRARY = `import { run, service } from 'inuktitut';
  const square = service('square', (n) => n * n);
  export const squares = (list) => run((world) => world.map(square, list));`;

test('a library that calls run is warned once that the entry module runs again', async () => {
  const cwd = project({
    'library.js': LIBRARY,
    'app.js': `import { squares } from './library.js';
      console.error('migrate');
      await squares([1, 2]);`,
  });
  const warning = /inuk: run was called from .*library\.js.*app\.js.*`module`.*createPool/g;
  const { stderr } = await node(cwd, 'app.js');
  expect(stderr.replace(warning, 'WARNING')).toMatch(/^migrate\nWARNING\.\n(migrate\n)+$/);
  expect((await inuk(cwd, 'run -n 3 app.js')).stderr.match(warning)).toHaveLength(1);
});

test('a thread that fails to load the entry module says so', async () => {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  for (const manner of ['go-on', 'await']) {
    const cwd = appFrom('pool/listen-on-load.js');
    const { stdout } = await node(cwd, 'app.js', String(port), manner);
    expect(stdout).toMatch(
      /^ERR_THREAD_LOAD: .*entry module .*app\.js.*`module`.*createPool\. EADDRINUSE\n$/,
    );
  }
});

test.each(['esm', 'cjs'])(
  'a bundle as %s says to mark the package external, and then works',
  async (format) => {
    const cwd = project({
      'app.js': `import { run, service } from 'inuktitut';
      const square = service('square', (n) => n * n);
      run((world) => world.map(square, [3])).then(console.log, (error) => console.log(error.message));`,
    });
    const outfile = join(cwd, `out/app.${format === 'esm' ? 'mjs' : 'cjs'}`);
    const runBundle = async (external) => {
      const entryPoints = [join(cwd, 'app.js')];
      await build({
        entryPoints,
        bundle: true,
        platform: 'node',
        format,
        outfile,
        external,
        logLevel: 'silent',
      });
      return (await node(cwd, outfile)).stdout;
    };
    expect(await runBundle([])).toMatch(/^ERR_BUNDLED: .*--external:inuktitut/);
    expect(await runBundle(['inuktitut'])).toBe('[ 9 ]\n');
  },
);

test.each([
  ['bun', 'Bun'],
  ['deno', 'Deno'],
])('a runtime that says it is %s is refused in a line', async (key, name) => {
  const cwd = app('');
  const pretend = `--import=data:text/javascript,process.versions.${key}='1'`;
  const line = `ERR_UNSUPPORTED: inuktitut needs Node, and does not run on ${name}.`;
  expect(await node(cwd, pretend, INUK, 'run', 'app.js')).toEqual({
    code: 1,
    stdout: '',
    stderr: `inuk: ${line}\n`,
  });
  expect((await node(cwd, pretend, 'app.js')).stderr).toContain(line);
});

test('profiles name their rank and thread', async () => {
  const cwd = app(
    'await world.spawn(world.rank, idle);',
    `import { service } from 'inuktitut'; const idle = service('idle', () => {});`,
  );
  expect(await inuk(cwd, 'run -n 2 --cpu-prof app.js')).toMatchObject({ code: 0, stderr: '' });
  const names = readdirSync(cwd).flatMap((name) => /rank-.*(?=\.cpuprofile)/.exec(name)?.[0] ?? []);
  expect(names.toSorted()).toEqual(
    [0, 1].flatMap((rank) =>
      ['main', 'pool-manager', 'thread-2'].map((thread) => `rank-${rank}.${thread}`),
    ),
  );
});

test('a rank waits for its debugger', async () => {
  const cwd = app('await world.barrier(); console.log(world.rank);');
  const job = inuk(cwd, 'run -n 2 --tag-output --inspect 1 --inspect-port 0 app.js');
  const [line] = await once(job.child.stderr, 'data');
  const { WebSocket } = await import('ws');
  const socket = new WebSocket(/^\[1] Debugger listening on (ws:\S+)/.exec(line)[1]);
  onTestFinished(() => socket.terminate());
  await once(socket, 'open');
  socket.send(JSON.stringify({ id: 1, method: 'Runtime.runIfWaitingForDebugger' }));
  await job.lines(2);
  socket.close();
  expect((await job).code).toBe(0);
  expect((await inuk(cwd, 'run -n 2 --inspect 2 app.js')).stderr).toContain('from 0 to 1, not 2');
});

test.skipIf(!has('script'))('a map draws its progress only on a terminal', async () => {
  const cwd = app(
    'await world.map(idle, Array(40).fill(0), { progress: true });',
    `import { service } from 'inuktitut'; const idle = service('idle', () => {});`,
  );
  expect(await inuk(cwd, 'run app.js')).toEqual({ code: 0, stdout: '', stderr: '' });
  for (const command of ['node app.js', `node '${INUK}' run app.js`]) {
    const { stdout } = await start(cwd, 'script', ['-qec', command, '/dev/null']);
    expect(stdout).toMatch(/\[-+] 0% 0\/40[^]*\[#+] 100% 40\/40, [\d.]+\/s, in \d+:\d\d/);
  }
});
