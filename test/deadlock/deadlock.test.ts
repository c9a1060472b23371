import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launch } from '../../dist/index.js';
import { app, appFrom, folder, inuk, program, start } from '../support/project.js';
import { sampled } from '../support/sample.js';
import { has } from '../support/system.js';
import { WAITS } from './programs/not-deadlocked.js';

const HEAD = 'ERR_DEADLOCK: every rank and thread waits, and nothing is left that could wake one.';
const BEFORE = `import { Mutex, Semaphore } from 'inuktitut';
  import { both, never, slow } from './services.js';`;
const SERVICES = { 'services.js': program('deadlock/services.js') };
const HALO = `const halo = world.port('halo');
  await halo.send(1 - world.rank, 0, { tag: 8 });
  await halo.recv({ from: 1 - world.rank, tag: 7 });`;
const HALO_REPORT = `
  rank 0: recv on port "halo" from 1, tag 7
    a message with tag 8 is waiting
  rank 1: recv on port "halo" from 0, tag 7
    a message with tag 8 is waiting
  The cycle: rank 0 → rank 1 → rank 0`;

const CASES = {
  'a wrong tag': ['-n 2', HALO, HALO_REPORT],
  'a wrong tag over tcp': ['-n 2 --transport tcp', HALO, HALO_REPORT],
  'a misspelt port, in wait() over ws': [
    '-n 2 --transport ws',
    `if (world.rank) world.port('hallo').send(0, 1); else world.port('halo').recv().wait();`,
    `
  rank 0: recv on port "halo"
    a message from 1 is waiting on port "hallo"
  rank 1: main has returned`,
  ],
  'an iteration that nobody ends': [
    '-n 1',
    `for await (const message of world.port('p'));`,
    `
  rank 0: recv on port "p", in a loop that only close() ends`,
  ],
  'full ports': [
    '-n 2',
    `for (;;) await world.port('p', { capacity: 1000 }).send(1 - world.rank, new Uint8Array(600));`,
    `
  rank 0: send on port "p" to rank 1, where it is full
  rank 1: send on port "p" to rank 0, where it is full
  The cycle: rank 0 → rank 1 → rank 0`,
  ],
  'a collective that one rank never enters': [
    '-n 6',
    `await (world.rank === 2 ? world.call(0, never) : world.barrier());`,
    `
  rank 0: collective 1 of the world, barrier
    rank 2 has not entered it
  rank 0: recv on port "p"
  ranks 1, 3 to 5: collective 1 of the world, barrier
    rank 2 has not entered it
  rank 2: the call of "never" on rank 0
  The cycle: rank 0 → rank 2 → rank 0`,
  ],
  'an async handler that a wait() holds up': [
    '-n 2',
    `world.call(1 - world.rank, slow, 1).wait();`,
    /rank 1: the call of "slow" on rank 0\n {2}rank 1: 1 async handler cannot go on while this thread is in wait\(\)/,
  ],
  'locks taken in two orders': [
    '-n 1',
    `const [first, second, met] = [new Mutex(), new Mutex(), [new Semaphore(0), new Semaphore(0)]];
    const other = world.spawn(0, both, { first: second, second: first, met: met.toReversed() });
    both.handler({ first, second, met });`,
    `
  rank 0: Mutex.lock, held by thread 1 of rank 0
  rank 0: the join of thread "both" on rank 0
  thread 1 of rank 0, "both": Mutex.lock, held by rank 0
  The cycle: rank 0 → thread 1 of rank 0 → rank 0`,
  ],
  'a join of a thread on another rank': [
    '-n 2 --transport tcp',
    `if (world.rank === 0) await world.spawn(1, never);`,
    `
  rank 0: the join of thread "never" on rank 1
  rank 1: main has returned
  thread 1 of rank 1, "never": recv on port "p"`,
  ],
  "a window's lock": [
    '-n 2',
    `const window = await world.window(Int32Array, 1);
    await window.lock(world.rank); await world.barrier(); await window.lock(1 - world.rank);`,
    /rank 1: the lock of rank 0's part of a window/,
  ],
  'a promise that nothing settles': [
    '-n 1',
    'await new Promise(() => {});',
    /rank 0: awaits a promise/,
  ],
};

test.each(sampled(Object.entries(CASES), 2))('%s is reported', async (_, [flags, body, report]) => {
  const { code, stderr } = await inuk(app(body, BEFORE, SERVICES), `run ${flags} app.js`);
  // On a crowded machine the proof may take over 10 s, and the warning of long waits comes first.
  const last = stderr.replace(/^inuk: warning: this looks like a deadlock.*\n( {2}.*\n)+/, '');
  if (typeof report === 'string') expect(last).toBe(`inuk: ${HEAD}${report}\n`);
  else expect(last).toMatch(report);
  expect(code).toBe(1);
});

test('a job that computes, sleeps or listens is left alone', async () => {
  const file = join(import.meta.dirname, 'programs/not-deadlocked.js');
  const runs = Object.keys(WAITS).map((name) => inuk(folder(), ['run', '-n', '2', file, name]));
  for (const { code, stderr } of await Promise.all(runs)) expect([code, stderr]).toEqual([0, '']);
});

test('a replay adds the source lines', async () => {
  const cwd = app(HALO);
  expect((await inuk(cwd, 'run -n 2 --record rec app.js')).stderr).toBe(
    `inuk: ${HEAD}${HALO_REPORT}\n`,
  );
  const { code, stderr } = await inuk(cwd, 'replay rec');
  expect([code, stderr]).toEqual([1, expect.stringContaining(HEAD + HALO_REPORT)]);
  expect(stderr).toMatch(
    /rank 1, at time \d+, waits for recv on port "halo" from 0, tag 7 \(.*app\.js:6:/,
  );
});

test('launch, and a run with no launcher, reject with the code', async () => {
  const cwd = app(`await world.port('p').recv();`);
  await expect(launch(join(cwd, 'app.js'), { ranks: 2 })).rejects.toMatchObject({
    code: 'ERR_DEADLOCK',
    message: `${HEAD}\n  ranks 0, 1: recv on port "p"`,
  });
  expect(await start(cwd, 'node', ['app.js'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(HEAD),
  });
});

test.skipIf(!has('mpiexec.mpich'))('another launcher gives the same report', async () => {
  const { code, stderr } = await start(
    app(HALO),
    'mpiexec.mpich',
    '-iface lo -n 2 node app.js'.split(' '),
  );
  expect([code === 0, stderr]).toEqual([false, expect.stringContaining(HEAD + HALO_REPORT)]);
});

test('SIGUSR2 shows how a live job stands, and it goes on', async () => {
  const cwd = appFrom('deadlock/three-states.js');
  const job = inuk(cwd, 'run -n 3 app.js');
  await job.lines(3);
  const wanted = `inuk: the job stands so, and goes on:
  rank 0: waits for a timer or I/O of its own
  rank 1: recv on port "p" from 0
  rank 2: is running
`;
  // On a busy machine a rank may answer too late.
  let picture;
  for (let tries = 0; tries < 20 && picture !== wanted; tries++) {
    job.child.kill('SIGUSR2');
    picture = await new Promise((resolve) => job.child.stderr.once('data', resolve));
  }
  job.child.stdin.end();
  expect([picture, (await job).code]).toEqual([wanted, 0]);
});

test('a handler that holds up the end of a job is named, and the job goes on', async () => {
  const cwd = app(
    'if (world.rank === 1) await world.post(0, stuck);',
    `import { service } from 'inuktitut';
    const stuck = service('stuck', () => new Promise((resolve) => process.stdin.on('end', resolve).resume()));`,
  );
  const job = inuk(cwd, 'run -n 2 app.js');
  job.child.stderr.once('data', () => job.child.stdin.end());
  expect(await job).toEqual({
    code: 0,
    stdout: '',
    stderr: `inuk: warning: every main has returned, but an async handler has held the job up for 10 s. A timer or I/O might still end it, so the job goes on.
  rank 0: main has returned
  rank 0: the async handler of "stuck" has not finished
  rank 1: main has returned
`,
  });
});
