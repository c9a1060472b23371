// Backpressure through handlers that pass posts on.
import { expect, test } from 'vitest';
import { app, inuk } from '../support/project.js';

// Without backpressure a relay would be refused at this backlog, which is a tenth of what is sent.
const env = { ...process.env, INUK_MAX_BACKLOG: String(24 << 20) };
const POSTS = 8000;

test.each(['shm', 'tcp'])(
  'over %s a slow end holds back the start of a pipeline, which replays',
  async (transport) => {
    const cwd = app(
      `if (world.rank === 0) for (let i = 0; i < ${POSTS}; i++) await world.post(1, pass, new Uint8Array(32_000));
    await world.quiesce();
    if (world.rank === 3) console.log(count);`,
      `import { service } from 'inuktitut';
    let count = 0;
    const pass = service('pass', (bytes, { world }) => {
      if (world.rank < 3) return void world.post(world.rank + 1, pass, bytes);
      if (count++ % 2000 === 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
    });`,
    );
    const expected = { code: 0, stdout: `${POSTS}\n`, stderr: '' };
    expect(
      await inuk(cwd, `run -n 4 --transport ${transport} --record rec app.js`, { env }),
    ).toEqual(expected);
    expect(await inuk(cwd, 'replay rec')).toEqual(expected);
  },
);

test('so does an end that is stuck, behind handlers that await their posts', async () => {
  const cwd = app(
    `await world.barrier();
    if (world.rank === 2) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3000);
    if (world.rank === 0) for (let i = 0; i < 3000; i++) await world.post(1, pass, new Uint8Array(32_000));
    await world.quiesce();
    if (world.rank === 2) console.log(count);`,
    `import { service } from 'inuktitut';
    let count = 0;
    const take = service('take', () => void count++);
    const pass = service('pass', async (bytes, { world }) => world.post(2, take, await bytes));`,
  );
  expect(await inuk(cwd, 'run -n 3 app.js', { env })).toEqual({
    code: 0,
    stdout: '3000\n',
    stderr: '',
  });
});

test('a ring in which every rank both starts posts and passes them on does not stall', async () => {
  const cwd = app(
    `for (let i = 0; i < 1500; i++) await world.post((world.rank + 1) % 3, pass, { hops: 5, bytes: new Uint8Array(32_000) });
    await world.quiesce();
    console.log(count);`,
    `import { service } from 'inuktitut';
    let count = 0;
    const pass = service('pass', ({ hops, bytes }, { world }) => {
      if (hops === 0) count++;
      else world.post((world.rank + 1) % 3, pass, { hops: hops - 1, bytes });
    });`,
  );
  expect(await inuk(cwd, 'run -n 3 app.js')).toEqual({
    code: 0,
    stdout: '1500\n'.repeat(3),
    stderr: '',
  });
});
