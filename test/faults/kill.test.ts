import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { app, folder, inuk, isAlive } from '../support/project.js';
import { WHOLE } from '../support/sample.js';

const TRAFFIC = join(import.meta.dirname, 'traffic.js');
const RANKS = 3;
const KILLS = fc.sample(
  fc.record({
    victim: fc.noBias(fc.integer({ min: 0, max: RANKS })),
    isRunning: fc.boolean(),
    delay: fc.noBias(fc.integer({ min: 0, max: 400 })),
  }),
  { seed: 1, numRuns: WHOLE ? 67 : 3 },
);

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

describe.each(['shm', 'tcp', 'ws'])('over %s', (transport) => {
  test.each(KILLS)('kill -9 names its victim and leaves nothing: %o', async (kill) => {
    const temporary = folder();
    const job = inuk('.', ['run', '-n', `${RANKS}`, '--transport', transport, TRAFFIC, '1000000'], {
      env: { ...process.env, TMPDIR: temporary },
    });
    const pids = await ranksOf(job);
    if (kill.isRunning) await job.lines(RANKS);
    await sleep(kill.delay);
    process.kill(pids[kill.victim] ?? job.child.pid, 'SIGKILL');
    expect(await job).toMatchObject(
      kill.victim === RANKS
        ? { code: 'SIGKILL', stderr: '' }
        : { code: 137, stderr: `inuk: rank ${kill.victim} was killed by SIGKILL.\n` },
    );
    await expect.poll(() => pids.filter(isAlive), { timeout: 30_000 }).toEqual([]);
    expect(readdirSync(temporary)).toEqual([]);
  });

  test('a rank that is stopped for a while only holds the job up', async () => {
    const cwd = app(`let goesOn = true;
      if (world.rank === 0) process.stdin.on('end', () => (goesOn = false)).resume();
      await world.barrier();
      if (world.rank === 1) console.log(process.pid);
      while (await world.allreduce(goesOn, 'and')) await new Promise((go) => setTimeout(go, 5));`);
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
