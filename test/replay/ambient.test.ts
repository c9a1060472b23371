// What a program learns of the world without the library.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { inuk, project, start } from '../support/project.js';
import { app, expectAlike, record, replay, source } from './support.js';

/** Rank 1 keeps rank 0's handler busy, so that `heard` tells where in the order anything falls. */
const CHATTER = `let heard = 0;
let isOver = false;
const note = service('note', () => (heard++, isOver));
const chatter = async (world) => { while (!(await world.call(0, note))); };`;

test('clocks and chance repeat, before, in and after run, and on threads', async () => {
  const cwd = project({
    'early.js': 'export const early = [Math.random(), Date.now()];',
    'app.js': `import { early } from './early.js';\n${source(
      `console.log(early, look(), await world.spawn(rank, looks));`,
      `import { getRandomValues, randomBytes, randomUUID } from 'node:crypto';
      import { performance as perf } from 'node:perf_hooks';
      import { hrtime } from 'node:process';
      class Stamp extends Date {}
      const look = () => [
        Math.random(), Date.now(), new Date().toISOString(), Date(), +new Stamp(), performance.now(),
        perf.now(), perf.timeOrigin, hrtime(), process.hrtime([1, 5]), process.hrtime.bigint(),
        process.uptime(), randomUUID(), crypto.randomUUID(), randomBytes(4).toString('hex'),
        getRandomValues(new Uint32Array(2)), crypto.getRandomValues(new Uint8Array(9)),
        new Date(5) instanceof Date, new Stamp() instanceof Stamp, new Date().constructor === Date,
      ].join(' ');
      const looks = service('looks', look);`,
    )}console.log(look());`,
  });
  const [line] = await expectAlike(cwd, await record(cwd));
  expect(line).toMatch(/true true true/);
  expect(await record(cwd).then(({ stdout }) => stdout)).not.toContain(line);
});

test('a plain run has the functions that Node gave it', async () => {
  const cwd = project({
    'before.js': `import fs from 'node:fs';
      import net from 'node:net';
      export const look = () => [Math.random, Date, Date.now, performance.now, process.hrtime, setTimeout,
        setImmediate, crypto.randomUUID, fs.promises.readFile, fs.readFileSync, process.emit,
        process.env, net.Socket.prototype.connect, MessageChannel, WeakRef, WebAssembly.compile, Function.prototype.toString];
      export const before = look();`,
    'app.js': `import { before, look } from './before.js';\n${source(
      'console.log(look().every((each, i) => each === before[i]), String(Math.random));',
    )}`,
  });
  expect((await inuk(cwd, 'run app.js')).stdout).toBe('true function random() { [native code] }\n');
});

test('timers of every kind keep their places among messages, and their methods', async () => {
  const cwd = app(
    `if (rank === 1) return chatter(world);
    const say = (what) => console.log(what, heard);
    const once = (start) => new Promise(start).then(say);
    clearTimeout(+setTimeout(say, 1, 'cleared'));
    clearImmediate(setImmediate(say, 'cleared'));
    setTimeout(say, 1e6, 'unreferenced').unref();
    await once((done) => setTimeout(done, 2, 'timeout'));
    await once((done) => timers.setImmediate(done, 'immediate'));
    await once((done) => { let n = 0; setInterval(function () { say(++n); if (n === 3) clearInterval(this), done('interval'); }, 1); });
    await once((done) => { let n = 0; const timer = setTimeout(() => (n++ ? done('refreshed') : timer.refresh()), 1); });
    say(await promisify(setTimeout)(1, 'promisified'));
    say(await promises.scheduler.wait(1));
    for await (const tick of promises.setInterval(1, 'tick')) { say(tick); break; }
    await sleep(1e6, 0, { signal: AbortSignal.timeout(3) }).catch(({ name, cause }) => say([name, cause.name]));
    isOver = true;`,
    `import timers from 'node:timers';
    import promises from 'node:timers/promises';
    import { promisify } from 'node:util';
    ${CHATTER}`,
  );
  const lines = await expectAlike(cwd, await record(cwd));
  expect(lines.map((line) => line.replace(/^\[0\] | \d+$/g, '')).join()).toBe(
    "1,2,3,[ 'AbortError', 'TimeoutError' ],immediate,interval,promisified,refreshed,tick,timeout,undefined",
  );
});

test('where only the order is recorded, fs/promises and import() run again, and end in their places', async () => {
  const cwd = project({
    'data.txt': 'data'.repeat(5000),
    'late.ts': 'export const made: number = Math.random() + globalThis.heard();',
    'waits.js': `await new Promise((done) => setTimeout(done, 1));\nexport const at = globalThis.heard();`,
    'old.cjs': `exports.load = () => import('./waits.js'); // import('not this')`,
    'app.ts': source(
      `if (rank === 1) return chatter(world);
      const say = (what) => console.log(what, heard);
      await Promise.all([readFile('data.txt', 'utf8').then(({ length }) => say(length)), fs.promises.stat('no').catch(({ code }) => say(code))]);
      say((await import('./late.ts')).made);
      say((await (await import('./old.cjs')).load()).at);
      await import('./missing.js').catch(({ code }) => say(code));
      const file = await open('out.txt', 'w');
      say((await file.write('written')).bytesWritten);
      await file.close();
      for await (const { name } of await fs.promises.opendir('node_modules')) say(name);
      isOver = true;`,
      `import fs from 'node:fs';
      import { open, readFile } from 'node:fs/promises';
      await readFile('data.txt');
      ${CHATTER}
      globalThis.heard = () => heard;`,
    ),
  });
  const recorded = await inuk(cwd, 'run -n 2 --record rec --record-order-only --tag-output app.ts');
  rmSync(join(cwd, 'out.txt'));
  expect(await expectAlike(cwd, recorded)).toHaveLength(7);
  expect(readFileSync(join(cwd, 'out.txt'), 'utf8')).toBe('written');

  // One letter, where a sample of the file would miss it.
  writeFileSync(join(cwd, 'data.txt'), `${'data'.repeat(2500)}date${'data'.repeat(2499)}`);
  expect((await replay(cwd)).stderr).toMatch(/ERR_REPLAY_DIVERGED.*other contents/s);
});

test.each([
  [
    'lines',
    `for await (const line of createInterface({ input: process.stdin })) console.log(line, heard);`,
  ],
  [
    'a stream of its own',
    `for await (const text of fs.createReadStream('/dev/stdin', 'utf8')) console.log(text.trim(), heard);`,
  ],
  [
    'a file with a callback',
    `console.log((await new Promise((done) => fs.readFile(0, 'utf8', (_, text) => done(text)))).trim(), heard);`,
  ],
  ['a whole file', `console.log(readFileSync(0, 'utf8').trim(), heard);`],
])("rank 0's stdin, read as %s, comes from the recording", async (_, read) => {
  const cwd = app(
    `if (rank === 1) return chatter(world);\nconsole.log('ready');\n${read}\nisOver = true;`,
    `import fs, { readFileSync } from 'node:fs';\nimport { createInterface } from 'node:readline';\n${CHATTER}`,
  );
  const job = record(cwd);
  await job.lines(1);
  job.child.stdin.end('one\ntwo\n');
  expect((await expectAlike(cwd, await job)).join()).toMatch(/one.*two/);
});

test('a program that stops reading stdin ends', async () => {
  const cwd = app(
    `const lines = createInterface({ input: process.stdin });
    console.log(await new Promise((done) => lines.once('line', done)));
    lines.close();`,
    `import { createInterface } from 'node:readline';`,
  );
  const job = record(cwd, '-n 1');
  job.child.stdin.write('first\n');
  expect(await expectAlike(cwd, await job)).toEqual(['[0] first']);
});

test('external() gives what it gave, without calling, and what it does is not logged', async () => {
  const cwd = app(
    `if (rank === 1) return chatter(world);
    const read = () => (appendFileSync('calls', 'x'), process.pid);
    console.log(external(read).wait(), heard);
    console.log(await external(async () => {
      for (let i = Math.random() * 5; i > 0; i--) await sleep(1, Date.now());
      const server = createServer((_, response) => response.end(String(read()))).listen(0, '127.0.0.1');
      await once(server, 'listening');
      const text = await (await fetch('http://127.0.0.1:' + server.address().port)).text();
      server.close().closeAllConnections();
      return new Map([[text, await external(Math.random)]]);
    }), heard);
    await external(() => readFileSync('missing')).catch(({ code }) => console.log(code));
    await external(async () => () => {}).catch(({ code }) => console.log(code));
    isOver = true;`,
    `import { once } from 'node:events';
    import { appendFileSync, readFileSync } from 'node:fs';
    import { createServer } from 'node:http';
    ${CHATTER}`,
  );
  const lines = await expectAlike(cwd, await record(cwd));
  expect(lines.join()).toMatch(/ENOENT.*ERR_NOT_CLONEABLE.*Map/);
  expect(readFileSync(join(cwd, 'calls'), 'utf8')).toBe('xx');
  expect((await inuk(cwd, 'run -n 2 app.js')).stdout).toMatch(/^\d+ \d+\nMap.*\nENOENT\n$/);
});

test('the library warns once of each place that uses it from an unordered callback', async () => {
  const cwd = app(
    `for (let i = 0; i < 3; i++) {
      await new Promise((done) => stat('.', done));
      await port.send(0, i);
      await port.recv().then(() => sleep(1));
    }`,
    `import { stat } from 'node:fs';`,
  );
  const { stderr, code } = await record(cwd, '-n 1 --record-order-only');
  expect(code).toBe(0);
  expect(
    stderr.match(/app\.js:10:\d+ from a callback that the recording does not order.*external/g),
  ).toHaveLength(1);
});

test('a signal and the event beforeExit keep their places', async () => {
  const cwd = app(
    `if (rank === 1) return chatter(world);
    process.once('beforeExit', () => setTimeout(() => console.log('late', Math.random())));
    process.on('exit', () => console.log('exit', Math.random()));
    const signalled = once(process, 'SIGUSR2');
    process.kill(process.pid, 'SIGUSR2');
    console.log(await signalled, heard);
    isOver = true;`,
    `import { once } from 'node:events';\n${CHATTER}`,
  );
  expect(await expectAlike(cwd, await record(cwd))).toHaveLength(3);
});

test("the lines of a rank's threads come in the same order, however slow one is", async () => {
  const cwd = app(
    `const all = new CountDown(3);
    await Promise.all([talk(all), ...[1, 2].map(() => world.spawn(0, talks, all))]);`,
    `import { isMainThread } from 'node:worker_threads';
    const talk = async (all) => {
      const name = Math.random();
      all.countDown();
      await all.zero();
      if (process.env.INUK_SLOW && isMainThread) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2500);
      for (let i = 0; i < 300; i++) console.log(name, i);
    };
    const talks = service('talks', talk);`,
  );
  const slow = { env: { ...process.env, INUK_SLOW: '1' } };
  expect(await expectAlike(cwd, await record(cwd, '-n 1 --threads 2'), slow)).toHaveLength(900);
});

test('INUK_RECORD records under plain node, under inuk run, and through launch()', async () => {
  const cwd = app(`console.log(size, process.argv[2], Math.random(), await sleep(1));`, '', {
    'launcher.js': `import { launch } from 'inuktitut';\nawait launch('app.js', { ranks: 3, args: ['c'] });`,
  });
  const options = { env: { ...process.env, INUK_RECORD: 'rec' } };
  for (const [begin, expected] of [
    [() => start(cwd, process.execPath, ['app.js', 'a'], options), /^1 a/],
    [() => inuk(cwd, 'run -n 2 app.js b', options), /^2 b/],
    [() => start(cwd, process.execPath, ['launcher.js'], options), /^3 c/],
  ]) {
    const { stdout, stderr } = await begin();
    expect([stderr, stdout]).toEqual(['', expect.stringMatching(expected)]);
    const again = await inuk('/', ['replay', join(cwd, 'rec')], options);
    expect([again.stderr, again.stdout.split('\n').toSorted()]).toEqual([
      '',
      stdout.split('\n').toSorted(),
    ]);
  }
});

test('I/O that the recording does not order may take its time', async () => {
  const cwd = app(
    `await promisify(exec)('sleep 2.5');`,
    `import { exec } from 'node:child_process';\nimport { promisify } from 'node:util';`,
  );
  expect((await record(cwd, '-n 1 --record-order-only')).code).toBe(0);
  expect(await replay(cwd)).toEqual({ code: 0, stdout: '', stderr: '' });
});

test('timers keep their async context, and a module may await what was begun before its import', async () => {
  const cwd = app(
    `if (rank === 1) return sleep(300).then(() => world.post(0, ready));
    const storage = new AsyncLocalStorage();
    await Promise.all([3, 2, 1].map((n) => storage.run(n, () => new Promise((done) => setTimeout(() => done(console.log(n, storage.getStore())), n)))));
    const late = sleep(8000, 'held up', { ref: false });
    console.log(await Promise.race([late, Promise.all([import('./waits.js'), import('./waits.js')]).then(() => 'loaded')]));`,
    `import { AsyncLocalStorage } from 'node:async_hooks';
    let wake;
    globalThis.isReady = new Promise((resolve) => (wake = resolve));
    const ready = service('ready', () => wake());`,
    { 'waits.js': 'await globalThis.isReady;' },
  );
  const lines = await expectAlike(cwd, await record(cwd));
  expect(lines.join()).toBe('[0] 1 1,[0] 2 2,[0] 3 3,[0] loaded');
});

test('where only the order is recorded, a call of fs/promises fails or not as it did, though the run has changed the files', async () => {
  const cwd = app(
    `console.log(await stat('made').then(() => 'there', ({ code }) => code));
    console.log(await mkdir('made').then(() => 'fresh'), await unlink('old'), await mkdir('a/b', { recursive: true }));
    const scratch = await mkdtemp('scratch-');
    await writeFile(scratch + '/file', 'text');
    console.log(await world.broadcast(scratch), await readFile(scratch + '/file', 'utf8'));
    await rm(scratch, { recursive: true });
    await readFile('needed');`,
    `import { mkdir, mkdtemp, readFile, rm, stat, unlink, writeFile } from 'node:fs/promises';`,
    { old: '', needed: '' },
  );
  expect((await expectAlike(cwd, await record(cwd, '-n 1 --record-order-only')))[0]).toBe(
    '[0] ENOENT',
  );
  rmSync(join(cwd, 'needed'));
  expect((await replay(cwd)).stderr).toMatch(/DIVERGED.*readFile that succeeds\n.*ENOENT/s);
});
