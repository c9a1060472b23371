import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { InuktitutError, launch } from 'inuktitut';
import { expect, test } from 'vitest';
import { app, isAlive, sortedLines } from '../support/project.js';
import { Capture } from '../support/streams.js';

test("it gives each rank's result, for a path or a URL", async () => {
  const cwd = app(
    'return new Map([[world.rank, [process.argv[2], process.env.WORD, new Uint8Array(300_000)]]]);',
  );
  const expected = [0, 1].map((rank) => [rank, 'a b', 'w', 300_000]);
  for (const module of ['app.js', pathToFileURL(join(cwd, 'app.js'))]) {
    const results = await launch(module, { ranks: 2, args: ['a b'], env: { WORD: 'w' }, cwd });
    expect(results.map(([[rank, [arg, word, bytes]]]) => [rank, arg, word, bytes.length])).toEqual(
      expected,
    );
  }
});

test('it rejects with the rank that failed, and what that threw', async () => {
  const cwd = app("if (world.rank === 1) throw Object.assign(new TypeError('bad'), { line: 3 });");
  const error = await launch('app.js', { ranks: 3, cwd }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(InuktitutError);
  expect(error).toMatchObject({
    code: 'ERR_RANK_FAILED',
    rank: 1,
    exitCode: 1,
    cause: { line: 3 },
  });
  expect(error.cause).toBeInstanceOf(TypeError);
});

test('it rejects on abort(), and on a result that cannot be sent', async () => {
  await expect(launch('app.js', { ranks: 1, cwd: app('world.abort(9);') })).rejects.toMatchObject({
    code: 'ERR_JOB_ABORTED',
    exitCode: 9,
  });
  await expect(launch('app.js', { ranks: 2, cwd: app('return { f() {} };') })).rejects.toThrow(
    'value.f is a function',
  );
});

test('a signal ends the job', async () => {
  const cwd = app("console.log(process.pid); await world.port('never').recv();");
  const controller = new AbortController();
  const stdout = new Capture();
  const job = launch('app.js', { ranks: 2, cwd, stdout, signal: controller.signal });
  await expect.poll(() => sortedLines(stdout.text).length, { timeout: 60_000 }).toBe(2);
  controller.abort();
  await expect(job).rejects.toMatchObject({ code: 'ERR_ABORTED' });
  expect(sortedLines(stdout.text).filter(isAlive)).toEqual([]);
  await expect(launch('app.js', { ranks: 2, cwd, signal: controller.signal })).rejects.toThrow(
    'ERR_ABORTED',
  );
});

test('a slow stream gets all the output', async () => {
  let bytes = 0;
  const stdout = new Writable({
    write: (chunk, _, done) => setTimeout(done, 2, void (bytes += chunk.length)),
  });
  await launch('app.js', {
    ranks: 2,
    stdout,
    cwd: app("for (let i = 0; i < 100; i++) console.log('x'.repeat(19_999));"),
  });
  await new Promise((resolve) => stdout.end(resolve));
  expect(bytes).toBe(4_000_000);
});

test('a stream that closes does not hold the job up', async () => {
  const stdout = new Writable({ write: () => void setTimeout(() => stdout.destroy(), 50) });
  const cwd = app("for (let i = 0; i < 100; i++) console.log('x'.repeat(19_999)); return 1;");
  expect(await launch('app.js', { ranks: 2, stdout, cwd })).toEqual([1, 1]);
});

test('jobs run side by side, and leave no descriptor', async () => {
  const cwd = app('await world.barrier(); return world.size;');
  const both = () => Promise.all([2, 3].map((ranks) => launch('app.js', { ranks, cwd })));
  await both();
  const before = readdirSync('/proc/self/fd').length;
  expect(await both()).toEqual([
    [2, 2],
    [3, 3, 3],
  ]);
  expect(readdirSync('/proc/self/fd').length).toBeLessThanOrEqual(before);
});

test.each([
  [undefined, 'the option `ranks`'],
  [{ ranks: 1.5 }, 'the number of ranks'],
  [{ ranks: 1, args: [1] }, 'args must be'],
  [{ ranks: 1, transport: 'udp' }, 'the transport must be'],
  [{ ranks: 1, stdout: 'pipe' }, 'stdout must be'],
  [{ ranks: 1, signal: 5 }, 'signal must be'],
])('bad options are an error (%#)', async (options, message) => {
  await expect(launch(join(app(''), 'app.js'), options)).rejects.toThrow(
    `ERR_INVALID_ARGUMENT: ${message}`,
  );
});

test('64 ranks start, pass a barrier and an alltoall, and end', async () => {
  const cwd = app(`await world.barrier();
    const got = await world.alltoall(world.members.map((to) => 100 * world.rank + to));
    return got.every((value, from) => value === 100 * from + world.rank);`);
  expect(await launch('app.js', { ranks: 64, cwd })).toEqual(Array(64).fill(true));
});
