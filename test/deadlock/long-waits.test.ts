// Deadlocks in jobs that something might still wake. Each job is ended by a line on its stdin.
import { expect, test } from 'vitest';
import { app, inuk, start } from '../support/project.js';
import { has } from '../support/system.js';

const BEFORE = `import { Mutex, service } from 'inuktitut';
  import { setTimeout as sleep } from 'node:timers/promises';
  const sleeps = service('sleeps', () => sleep(12_500));
  const stuck = service('stuck', (mutex) => void mutex.lock().wait());`;
/** Rank 0 listens to its stdin all the while, so the job is never ended as deadlocked. */
const ENDS = `const port = world.port('p');
  if (world.rank === 0) process.stdin.once('data', () => world.abort(9));`;
const RING = `await port.recv({ from: (world.rank + 1) % world.size });`;

/** Gives all that the job has written to stderr, a while after its first warning. */
async function warningsOf(job) {
  await new Promise((resolve) => job.child.stderr.once('data', resolve));
  await new Promise((resolve) => setTimeout(resolve, 2000));
  job.child.stdin.write('end\n');
  const { code, stderr } = await job;
  expect([code, stderr.match(/looks like a deadlock/g).length], stderr).toEqual([9, 1]);
  return stderr;
}

test('a cycle of waits that has lasted 10 s is reported once, and the job goes on', async () => {
  const cases = [
    [
      `setInterval(() => {}, 100); process.on('SIGTERM', () => process.exit()); ${RING}`,
      /rank 0 → rank 1 → rank 2 → rank 0/,
    ],
    [
      `if (world.rank > 0) port.recv({ from: 3 - world.rank }).wait();
      for (;;) await port.recv({ timeout: 200 }).catch(() => {});`,
      /The cycle: rank 1 → rank 2 → rank 1/,
    ],
    [
      `if (world.rank > 0) return;
      const mutex = new Mutex();
      await mutex.lock();
      await world.spawn(0, stuck, mutex);`,
      /rank 0 → thread 1 of rank 0 → rank 0/,
    ],
    ['await port.recv();', /ranks 0 to 2: recv on port "p"\n/],
  ];
  // Long waits for a rank that is at other work are no cause for a warning.
  const slow = [
    'if (world.rank === 0) await sleep(12_500); await world.barrier();',
    'if (world.rank === 0) await world.call(1, sleeps); await world.barrier();',
    'if (world.rank === 0) await world.call(1, sleeps);',
  ].map((body) => inuk(app(body, BEFORE), 'run -n 2 app.js'));
  const jobs = cases.map(([body]) =>
    warningsOf(inuk(app(`${ENDS}\n${body}`, BEFORE), 'run -n 3 app.js')),
  );
  for (const [index, stderr] of (await Promise.all(jobs)).entries())
    expect(stderr).toMatch(cases[index][1]);
  for (const job of slow) expect(await job).toEqual({ code: 0, stdout: '', stderr: '' });
});

test.skipIf(!has('mpiexec.mpich'))('under another launcher rank 0 reports it', async () => {
  const job = start(
    app(`${ENDS}\n${RING}`),
    'mpiexec.mpich',
    '-iface lo -n 2 node app.js'.split(' '),
  );
  expect(await warningsOf(job)).toContain('The cycle: rank 0 → rank 1 → rank 0');
});
