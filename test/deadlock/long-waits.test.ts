// Deadlocks in jobs that something might still wake. Each job is ended by a line on its stdin.
import { expect, test } from 'vitest';
import { appFrom, inuk, start } from '../support/project.js';
import { IS_THOROUGH } from '../support/sample.js';
import { has } from '../support/system.js';

const longWaits = () => appFrom('deadlock/long-waits.js');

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
    ['ring-with-timer', /rank 0 → rank 1 → rank 2 → rank 0/],
    ['pair', /The cycle: rank 1 → rank 2 → rank 1/],
    ['mutex', /rank 0 → thread 1 of rank 0 → rank 0/],
    ['no-sender', /ranks 0 to 2: recv on port "p"\n/],
  ];
  // Long waits for a rank that is at other work are no cause for a warning.
  const slow = ['sleep-and-barrier', 'call-and-barrier', 'call'].map((name) =>
    inuk(longWaits(), `run -n 2 app.js ${name}`),
  );
  const jobs = cases.map(([name]) => warningsOf(inuk(longWaits(), `run -n 3 app.js ${name}`)));
  for (const [index, stderr] of (await Promise.all(jobs)).entries())
    expect(stderr).toMatch(cases[index][1]);
  for (const job of slow) expect(await job).toEqual({ code: 0, stdout: '', stderr: '' });
});

test.runIf(IS_THOROUGH && has('mpiexec.mpich'))(
  'under another launcher rank 0 reports it',
  async () => {
    const job = start(longWaits(), 'mpiexec.mpich', '-iface lo -n 2 node app.js ring'.split(' '));
    expect(await warningsOf(job)).toContain('The cycle: rank 0 → rank 1 → rank 0');
  },
);
