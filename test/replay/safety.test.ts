// What a replay leaves alone, what a recording keeps private, and what neither lets pass in silence.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { appFrom, folder, inuk, project, ROOT, start } from '../support/project.js';
import { app, expectAlike, record, replay, source } from './support.js';

const FS = `import fs from 'node:fs';`;

function filesIn(cwd) {
  const names = readdirSync(cwd, { recursive: true }).filter((name) => name.startsWith('data/'));
  const files = names.filter((name) => statSync(join(cwd, name)).isFile());
  return Object.fromEntries(
    files.map((name) => [name.slice(5), readFileSync(join(cwd, name), 'utf8')]),
  );
}

function edit(path, from, to) {
  writeFileSync(path, readFileSync(path, 'utf8').replace(from, to));
}

test('a replay changes no file that was there, and --overwrite changes all', async () => {
  const names =
    'written appended truncated removed renamed target copied opened linked tree/leaf'.split(' ');
  const before = Object.fromEntries(names.map((name) => [name, 'old']));
  const cwd = appFrom(
    'replay/every-file-change.js',
    Object.fromEntries(names.map((name) => [`data/${name}`, 'old'])),
  );
  const restore = () => {
    rmSync(join(cwd, 'data'), { recursive: true });
    cpSync(join(cwd, 'original'), join(cwd, 'data'), { recursive: true });
  };
  cpSync(join(cwd, 'data'), join(cwd, 'original'), { recursive: true });
  const recorded = await record(cwd);
  const after = filesIn(cwd);
  await expectAlike(cwd, recorded);
  expect(filesIn(cwd)).toEqual(after);

  restore();
  await expectAlike(cwd, recorded);
  expect(filesIn(cwd)).toEqual({
    ...before,
    moved: 'old',
    hard: 'old+',
    soft: 'old',
    shared: 'one two',
  });

  restore();
  expect(await replay(cwd, '--overwrite')).toEqual(recorded);
  expect(filesIn(cwd)).toEqual(after);
});

test('a replay sends no request again, and needs no client', async () => {
  let requests = 0;
  const server = createServer((_, response) => response.end(`answer ${++requests}`)).listen(
    0,
    '127.0.0.1',
  );
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server, 'listening');
  const cwd = appFrom('replay/gateway.js');
  const job = record(cwd, '-n 1', { args: [String(server.address().port)] });
  const [line] = await job.lines(1);
  expect(await (await fetch(`http://127.0.0.1:${line.slice(4)}`)).text()).toBe('answer 1');
  expect(await expectAlike(cwd, await job)).toContain('[0] answer 1');
  expect(requests).toBe(1);
});

test.each([
  ['whole', `fs.readFileSync('large').length`],
  ['as a stream', `(await buffer(fs.createReadStream('large'))).length`],
  [
    'by a handle',
    `await fs.promises.open('large').then((file) => file.readFile('latin1')).then(({ length }) => length)`,
  ],
])('a large file that is read %s is kept as a hash, and named if it changes', async (_, read) => {
  const size = 3 << 20;
  const cwd = app(
    `console.log(${read});`,
    `${FS}\nimport { buffer } from 'node:stream/consumers';`,
    {
      large: Buffer.alloc(size, 'x'),
    },
  );
  const env = { ...process.env, INUK_MAX_RECORDED_FILE: '2M' };
  expect(await expectAlike(cwd, await record(cwd, '-n 1', { env }))).toEqual([`[0] ${size}`]);
  expect(statSync(join(cwd, 'rec/rank-0/main.log')).size).toBeLessThan(size / 100);
  writeFileSync(join(cwd, 'large'), Buffer.alloc(size, 'x').fill('y', 2_000_001, 2_000_002));
  expect(await replay(cwd)).toMatchObject({
    code: 3,
    stderr: expect.stringMatching(/large had.*\n.*file has changed/),
  });
  rmSync(join(cwd, 'large'));
  expect((await replay(cwd)).stderr).toMatch(/large had.*\n.*ENOENT/);
});

test('a recording is private, holds only the variables that were read, and lists its input', async () => {
  const cwd = appFrom('replay/read-inputs.js');
  const env = { ...process.env, TOKEN: 'read-secret', OTHER: 'unread-value' };
  expect((await record(cwd, '-n 1', { env })).code).toBe(0);
  const paths = ['', ...readdirSync(join(cwd, 'rec'), { recursive: true })].map((name) =>
    join(cwd, 'rec', name),
  );
  expect(paths.filter((path) => statSync(path).mode & 0o077)).toEqual([]);
  const all = paths
    .filter((path) => statSync(path).isFile())
    .map((path) => readFileSync(path, 'latin1'))
    .join();
  expect([all.includes('read-secret'), all.includes('unread-value')]).toEqual([true, false]);
  const { stdout } = await inuk(cwd, 'info rec');
  expect(stdout).toMatch(
    /secrets:\n {2}variables: .*TOKEN\n {2}files: package\.json\n {2}hosts: localhost\n {2}commands: true\n/,
  );
  expect(stdout).not.toContain('read-secret');
});

test('a program that does not start leaves the earlier recording', async () => {
  const cwd = app(`console.log(Math.random());`, '', { 'broken.js': 'oops(' });
  const recorded = await record(cwd);
  const { code, stderr } = await inuk(cwd, 'run -n 2 --record rec broken.js');
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/keeps its earlier recording.*SyntaxError/s),
  ]);
  await expectAlike(cwd, recorded);
});

test.each([
  ['by inuk run', (cwd) => record(cwd, '-n 1')],
  [
    'with no launcher',
    (cwd) =>
      start(cwd, process.execPath, ['app.js'], { env: { ...process.env, INUK_RECORD: 'rec' } }),
  ],
])('other output than was recorded %s is a warning', async (_, begin) => {
  const cwd = app(
    `console.log('first');\nfs.writeSync(1, Buffer.from('second\\n'));\nconsole.log('third');`,
    FS,
  );
  await begin(cwd);
  expect((await replay(cwd)).stderr).toBe('');
  edit(join(cwd, 'app.js'), 'second', 'other');
  edit(join(cwd, 'rec/recording.json'), process.version, 'v19.0.0');
  expect(await replay(cwd)).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(
      /^inuk: warning: the stdout of rank 0 differs.* line 2\.\n.*Node v19\.0\.0/s,
    ),
  });
});

test('a call with another subject is a divergence that names both', async () => {
  const cwd = app(`fs.existsSync('one');`, FS);
  await record(cwd, '-n 1');
  edit(join(cwd, 'app.js'), 'one', 'two');
  expect((await replay(cwd)).stderr).toMatch(
    /expected: a call of fs\.exists one\n.*a call of fs\.exists two at .*app\.js:8/,
  );
});

// The file's name starts with two dots, and yet lies within the project.
test('a project that is copied with its recording runs the copy, and writes there', async () => {
  const cwd = app(
    `console.log(fs.readFileSync(new URL('package.json', import.meta.url)).length);
    fs.writeFileSync(fs.realpathSync('.') + '/..result', 'x');`,
    FS,
  );
  await record(cwd, '-n 1');
  rmSync(join(cwd, '..result'));
  const copy = join(folder(), 'deeper/copy');
  cpSync(cwd, copy, { recursive: true });
  edit(join(copy, 'app.js'), 'console.log', `console.log('added'), console.log`);
  expect(await replay(copy)).toMatchObject({ code: 0, stdout: '[0] added\n[0] 20\n' });
  expect([cwd, copy].map((place) => existsSync(join(place, '..result')))).toEqual([false, true]);
});

test('an addon is named while recording and in a divergence, and may not change its file', async () => {
  const cwd = app(
    `createRequire(import.meta.url)('./store.node');\nawait sleep(1);`,
    `import { createRequire } from 'node:module';`,
    {
      'store.cc': `#include <fcntl.h>
        #include <unistd.h>
        extern "C" void* napi_register_module_v1(void*, void* exports) {
          return write(open("store", O_WRONLY | O_CREAT | O_APPEND, 0600), "x", 1) ? exports : nullptr;
        }`,
    },
  );
  execFileSync('c++', ['-shared', '-fPIC', '-o', 'store.node', 'store.cc'], { cwd });
  expect((await record(cwd, '-n 1')).stderr).toMatch(
    /warning: rank 0 uses the native addon store\.node, which is not recorded/,
  );
  expect(await replay(cwd)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('a replay would let the native addon store.node change store'),
  });
  expect(readFileSync(join(cwd, 'store'), 'utf8')).toBe('x');
  rmSync(join(cwd, 'store'));
  edit(join(cwd, 'app.js'), 'sleep(1)', 'world.barrier()');
  expect((await replay(cwd)).stderr).toMatch(
    /DIVERGED.*not recorded: the native addon store\.node/s,
  );
});

test('HTTP/2 and a BroadcastChannel work while recording, with a warning', async () => {
  const cwd = appFrom('replay/http2-and-channel.js');
  expect(await record(cwd, '-n 1')).toMatchObject({
    code: 0,
    stdout: '[0] two\n',
    stderr: expect.stringMatching(/uses HTTP\/2, which is not recorded.*uses a BroadcastChannel/s),
  });
});

test('a job that a recorded rank launches is input, and is not started again', async () => {
  const cwd = app(`console.log(await library.launch('inner.js', { ranks: 1 }));`, '', {
    'inner.js': `${FS}\nimport { run } from 'inuktitut';\nawait run(() => (fs.appendFileSync('starts', 'x'), Math.random()));`,
  });
  await expectAlike(cwd, await record(cwd, '-n 1'));
  expect(readFileSync(join(cwd, 'starts'), 'utf8')).toBe('x');
});

test('a copy of the library names its own files, though its code cache was made elsewhere', async () => {
  const cwd = folder({
    'app.mjs': `import { run } from 'inuktitut';\nawait run((world) => world.call(5)).catch(({ stack }) => console.log(stack));`,
  });
  const copy = join(cwd, 'node_modules/inuktitut');
  for (const name of ['dist', 'package.json', 'build/Release/inuktitut.node'])
    cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  const { stdout } = await start(cwd, process.execPath, ['app.mjs']);
  expect(stdout).toContain('node_modules/inuktitut/dist/chunks/core-script.cjs');
  expect(stdout).not.toContain(join(ROOT, 'dist'));
});

test("what Node's loader does for a TypeScript program is not recorded", async () => {
  const cwd = project({
    'app.ts': source(
      `console.log((await import('./package.json', { with: { type: 'json' } })).default.type);`,
    ),
  });
  await expectAlike(cwd, await inuk(cwd, 'run --record rec --tag-output app.ts'));
});

test('an added line gets a date from the recorded run, though that never read the date', async () => {
  const cwd = app('await world.barrier();');
  const before = Date.now();
  await record(cwd, '-n 1');
  const after = Date.now();
  edit(join(cwd, 'app.js'), 'await world.barrier', 'console.log(Date.now()); await world.barrier');
  const printed = Number((await replay(cwd)).stdout.split(' ')[1]);
  expect(printed).toBeGreaterThanOrEqual(before);
  expect(printed).toBeLessThanOrEqual(after);
});
