import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launch } from '../../dist/index.js';
import { app, folder, INUK, inuk, start } from '../support/project.js';
import { sampled, WHOLE } from '../support/sample.js';
import { Capture } from '../support/streams.js';
import { has, IS_ROOT } from '../support/system.js';

const TRAFFIC = join(import.meta.dirname, 'traffic.js');
const TRANSPORTS = ['shm', 'tcp', 'ws'];

test.each(sampled(TRANSPORTS, 3))(
  'a soak over %s loses, repeats and reorders nothing, in flat memory',
  { timeout: 900_000 },
  async (transport) => {
    const options = {
      ranks: 3,
      transport,
      args: [WHOLE ? '20000' : '400'],
      nodeArgs: ['--expose-gc'],
      stdout: new Capture(),
    };
    for (const [, half, , end] of await launch(TRAFFIC, options))
      expect(end - half).toBeLessThan(WHOLE ? 50 : 100);
  },
);

test('a job with too few descriptors says so', async () => {
  const words = [process.execPath, INUK, 'run', '-n', '8', TRAFFIC, '5'];
  const { code, stderr } = await start('.', 'sh', [
    '-c',
    'ulimit -n 36 && exec "$@"',
    'sh',
    ...words,
  ]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/EMFILE|too many open files/i)]);
});

test(
  'launch, time after time, leaves no descriptor or listener',
  { timeout: 600_000 },
  async () => {
    const program = join(app('return world.allreduce(1, "sum");'), 'app.js');
    const held = () => [
      readdirSync('/proc/self/fd').length,
      process.eventNames().map((name) => process.listenerCount(name)),
    ];
    const once = async (count) =>
      expect(await launch(program, { ranks: 2, transport: TRANSPORTS[count % 3] })).toEqual([2, 2]);
    await once(0);
    const before = held();
    for (let count = WHOLE ? 100 : 6; count > 0; count--) await once(count);
    await expect.poll(held, { timeout: 30_000 }).toEqual(before);
  },
);

test.each(TRANSPORTS)(
  'over %s, a window too large for one host is refused on all, and the job goes on',
  async (transport) => {
    const cwd = app(
      `const error = await world.window(Float64Array, world.rank ? 2 ** 20 : 1).catch((thrown) => thrown);
     console.log(error.code, /rank 1 cannot have/.test(error.message), await world.allreduce(1, 'sum'));`,
      "import os from 'node:os'; os.totalmem = () => 2 ** 22;",
    );
    expect(await inuk(cwd, `run -n 2 --transport ${transport} app.js`)).toEqual({
      code: 0,
      stdout: 'ERR_TOO_LARGE true 2\n'.repeat(2),
      stderr: '',
    });
  },
);

test('a window of 32 GiB is made or refused, and crashes nothing', async () => {
  const cwd = app(
    `console.log(await world.window(Float64Array, 2 ** 32 - 1).then(() => 'made', ({ code }) => code));`,
  );
  expect(await inuk(cwd, 'run app.js')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^(made|ERR_SYSTEM|ERR_TOO_LARGE)\n$/),
  });
});

// A limit on the size of a file would also hold for shared memory, so the disk is a small one of its own.
test.skipIf(!IS_ROOT || !has('unshare', 'mount')).each(['4k', '16k', '40k', '100k'])(
  'a disk of %s that fills while recording is named as the cause',
  async (size) => {
    const script = `mount -t tmpfs -o size=${size} none disk && exec "$@"`;
    const words = [INUK, ...'run -n 3 --record disk/rec --record-data'.split(' '), TRAFFIC, '50'];
    const cwd = folder({ 'disk/empty': '' });
    const { code, stderr } = await start(cwd, 'unshare', [
      '--mount',
      'sh',
      '-c',
      script,
      'sh',
      process.execPath,
      ...words,
    ]);
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/^inuk: [^]*ERR_RECORDING: .*no space left/),
    ]);
  },
);
