import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { HAS_LIBFABRIC, RXM } from '../support/fabrics.js';
import { appFrom, folder, inuk, isAlive } from '../support/project.js';
import { WHOLE } from '../support/sample.js';

const TRAFFIC = join(import.meta.dirname, 'traffic.js');
const RANKS = 3;
const LAUNCHER = RANKS;
const delays = fc.sample(fc.noBias(fc.nat(400)), { seed: 1, numRuns: 60 });
// While it runs, a rank is always inside a transfer or a collective, and holds a lock.
const KILLS = delays.map((delay, index) => ({
  victim: index % (RANKS + 1),
  moment: ['starting', 'running', 'ending', 'running', 'running'][index % 5],
  delay,
}));
const THREAD_LIVES = delays.slice(0, WHOLE ? 10 : 1).map((delay) => 3 * delay);

let longest = 0;
afterAll(() => console.log(`The slowest end took ${Math.round(longest)} ms from the kill.`));

function startTraffic(transport, ...args) {
  const temporary = folder();
  const job = inuk('.', ['run', '-n', RANKS, '--transport', transport, TRAFFIC, ...args], {
    env: { ...process.env, ...RXM, TMPDIR: temporary },
  });
  return { job, temporary };
}

/** The ranks' sockets and memory have no names, so they go with the processes. */
async function expectNothingLeft(pids, temporary) {
  await expect.poll(() => pids.filter(isAlive), { interval: 5, timeout: 30_000 }).toEqual([]);
  expect(readdirSync(temporary)).toEqual([]);
}

/** By rank, once each has become a process of its own. */
async function ranksOf({ child: { pid } }) {
  const rankOf = (each) =>
    /(?:^|\0)INUK_RANK=(\d+)/.exec(readFileSync(`/proc/${each}/environ`))?.[1];
  const pids = [];
  await expect
    .poll(
      () => {
        const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g);
        for (const each of children ?? []) if (rankOf(each)) pids[rankOf(each)] = Number(each);
        return Object.keys(pids).length;
      },
      { interval: 5, timeout: 60_000 },
    )
    .toBe(RANKS);
  return pids;
}

describe.each(['shm', 'tcp', 'ofi', 'ws'])('over %s', (transport) => {
  beforeEach(({ skip }) => skip(transport === 'ofi' && !HAS_LIBFABRIC));

  test.each(WHOLE ? KILLS : KILLS.slice(0, 4))(
    'kill -9 names its victim and leaves nothing: %o',
    async ({ victim, moment, delay }) => {
      const { job, temporary } = startTraffic(transport, moment === 'ending' ? 3 : 1e6);
      const pids = await ranksOf(job);
      await job.lines({ starting: 0, running: RANKS, ending: RANKS + 1 }[moment]);
      await sleep(moment === 'ending' ? delay / 40 : delay);
      const killedAt = performance.now();
      try {
        if (victim === LAUNCHER) job.child.kill('SIGKILL');
        else process.kill(pids[victim], 'SIGKILL');
      } catch (error) {
        expect([moment, error.code]).toEqual(['ending', 'ESRCH']);
      }
      const { code, stderr } = await job;
      expect([
        victim === LAUNCHER
          ? ['SIGKILL', '']
          : [137, `inuk: rank ${victim} was killed by SIGKILL.\n`],
        ...(moment === 'ending' ? [[0, '']] : []),
      ]).toContainEqual([code, stderr]);
      await expectNothingLeft(pids, temporary);
      longest = Math.max(longest, performance.now() - killedAt);
    },
  );

  test.each(THREAD_LIVES)('a thread that is killed after %i ms is the cause', async (life) => {
    const { job, temporary } = startTraffic(transport, 1e6, life);
    const pids = await ranksOf(job);
    expect(await job).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^inuk: rank 1 failed:\n.*ERR_TIMEOUT: .*"busy"/),
    });
    await expectNothingLeft(pids, temporary);
  });

  test('a rank that is stopped for a while only holds the job up', async () => {
    const cwd = appFrom('faults/reduce-until-stdin-ends.js');
    const job = inuk(cwd, `run -n 2 --transport ${transport} app.js`);
    const pid = Number(await job.lines(1));
    process.kill(pid, 'SIGSTOP');
    job.child.stdin.end();
    // Longer than a deadlock takes to be reported.
    await sleep(3000);
    process.kill(pid, 'SIGCONT');
    expect(await job).toMatchObject({ code: 0, stderr: '' });
  });
});
