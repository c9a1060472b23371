// The transport ofi on one host. test/conformance/fabrics.test.ts has the rest of what it carries.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { clusterProject, HAS_SLURM, inSlurm, OPEN_MPI } from '../support/clusters.js';
import {
  HAS_FABRIC_HEADERS,
  HAS_LIBFABRIC,
  RXM,
  SHM_PROVIDER,
  strict,
} from '../support/fabrics.js';
import { app, appFrom, folder, inuk, ROOT, sortedLines, start } from '../support/project.js';
import { IS_THOROUGH, longTest } from '../support/sample.js';
import { LISTENING, socketsOf } from '../support/sockets.js';
import { has } from '../support/system.js';

const here = (name) => join(import.meta.dirname, name);
const ACCESSES = here('accesses.js');
const CLEAN = { code: 0, stdout: '', stderr: '' };

function overOfi(cwd, ranks, program, env) {
  const args = ['run', '-n', ranks, '--transport', 'ofi', program];
  return inuk(cwd, args, { env: { ...process.env, ...env } });
}

test('without the library, ofi is a clear error, and nothing else needs it', async () => {
  const cwd = app('await world.barrier();');
  const env = { ...process.env, INUK_LIBFABRIC: '/nowhere/libfabric.so' };
  const { code, stderr } = await overOfi(cwd, 3, 'app.js', env);
  expect([code, stderr.match(/ERR_FABRIC: .*did not load .*nowhere.*Install it/g)?.length]).toEqual(
    [1, 1],
  );
  expect(await inuk(cwd, 'run -n 2 app.js', { env })).toEqual(CLEAN);
  const doctor = await inuk(cwd, 'doctor', { env });
  expect([doctor.code, doctor.stdout]).toEqual([
    0,
    expect.stringMatching(/^ofi +missing .*Install it/m),
  ]);
});

describe.skipIf(!HAS_LIBFABRIC)('with libfabric', () => {
  test('a provider that is not there is named, and doctor lists those that are', async () => {
    const { code, stderr } = await overOfi(app(''), 2, 'app.js', { FI_PROVIDER: 'myrinet' });
    expect([code, stderr]).toEqual([1, expect.stringMatching(/ERR_FABRIC: .*FI_PROVIDER=myrinet/)]);
    expect((await inuk('.', 'doctor')).stdout).toMatch(
      /^ofi +ok .*Providers: .*tcp;ofi_rxm.* shm/m,
    );
  });

  describe.each([
    ['tcp;ofi_rxm', { FI_PROVIDER: RXM.FI_PROVIDER }],
    ['shm', SHM_PROVIDER],
    ['shm, where ranks may not read each other', { ...SHM_PROVIDER, FI_SHM_DISABLE_CMA: '1' }],
  ])('on %s', (_, env) => {
    test('accesses are atomic and in order', async () => {
      expect(await overOfi('.', 3, ACCESSES, env)).toEqual(CLEAN);
    });

    test('an idle rank sleeps, and is woken for an access while it computes', async () => {
      const cwd = appFrom('ofi/idle-target.js');
      const job = overOfi(cwd, 2, 'app.js', env);
      const pids = await job.lines(2);
      const wakesInAPause = async () => {
        const before = pids.map(progressWakesOf);
        await sleep(500);
        return Math.max(...pids.map((pid, i) => progressWakesOf(pid) - before[i]));
      };
      // A thread that polled would wake a thousand times. The watchdog's frames cause a few.
      await expect.poll(wakesInAPause, { timeout: 30_000 }).toBeLessThan(10);
      job.child.stdin.end();
      expect(await job).toMatchObject({ code: 0, stderr: '' });
    });

    test('the signal handlers stay those of the application and of V8', async () => {
      const cwd = appFrom('ofi/signal-handlers.js');
      expect(await overOfi(cwd, 2, 'app.js', env)).toEqual(CLEAN);
    });
  });

  test('a put has not finished while its target cannot have seen it', async () => {
    const cwd = appFrom('ofi/put-to-stopped-rank.js');
    const { code, stdout } = await overOfi(cwd, 2, 'app.js', RXM);
    expect([code, sortedLines(stdout)]).toEqual([0, ['7', 'false']]);
  });

  test("a rank's child inherits none of the provider's descriptors", async () => {
    const cwd = app(
      `await world.barrier();
      if (world.rank === 0) console.log(execSync('exec ls -l /proc/self/fd').toString());`,
      "import { execSync } from 'node:child_process';",
    );
    const ended = await overOfi(cwd, 2, 'app.js', RXM);
    expect(ended).toEqual({ ...CLEAN, stdout: expect.any(String) });
    // Sockets, pipes and epoll sets have no path. Some builds of Node pass on files, such as /dev/urandom.
    expect(ended.stdout.match(/\d+(?= -> [^/])/g)).toEqual(['0', '1', '2']);
  });

  test('ranks that are killed leave no file of the provider shm', async () => {
    const cwd = app(`await world.barrier();
      console.log(process.pid);
      await new Promise(() => setInterval(() => {}, 1000));`);
    const job = overOfi(cwd, 2, 'app.js', SHM_PROVIDER);
    const pids = await job.lines(2);
    const files = () => readdirSync('/dev/shm').filter((name) => pids.includes(name.split(':')[0]));
    expect(files()).toHaveLength(2);
    process.kill(Number(pids[1]), 'SIGKILL');
    expect([(await job).code, files()]).toEqual([137, []]);
  });

  // Slurm lets the other tasks run on.
  test.skipIf(!HAS_SLURM)('a rank notices by itself that a peer has died', async () => {
    const script = 'srun --quiet -n 2 --overcommit --mpi=pmi2 node app.js dies';
    const { stderr } = await inSlurm(clusterProject(), script, { ...RXM, INUK_TRANSPORT: 'ofi' });
    expect(stderr).toMatch(/ERR_PEER_LOST: the connection to rank 1 was lost/);
  });

  test.runIf(IS_THOROUGH && HAS_SLURM && has('mpirun.openmpi', 'mpiexec.mpich'))(
    'it runs under the other launchers',
    async () => {
      const launchers = [
        'mpiexec.mpich -iface lo -n 2',
        `${OPEN_MPI} -n 2`,
        'srun --quiet -n 2 --overcommit --mpi=pmi2',
      ];
      const script = launchers.map((each) => `${each} node app.js well`).join(' && ');
      const env = { ...RXM, INUK_TRANSPORT: 'ofi' };
      const { code, stdout, stderr } = await inSlurm(clusterProject(), script, env);
      expect([code, stdout.match(/"intact":true.*"links":"self,ofi"/g)?.length], stderr).toEqual([
        0, 3,
      ]);
    },
  );
});

function progressWakesOf(pid) {
  const statuses = readdirSync(`/proc/${pid}/task`).map((task) =>
    readFileSync(`/proc/${pid}/task/${task}/status`, 'utf8'),
  );
  const own = statuses.find((status) => status.startsWith('Name:\tinuk-progress'));
  return [...own.matchAll(/voluntary_ctxt_switches:\s*(\d+)/g)].reduce(
    (sum, [, n]) => sum + Number(n),
    0,
  );
}

describe.skipIf(!HAS_FABRIC_HEADERS)("with libfabric's headers", () => {
  test('our declarations of its interface agree with them', async () => {
    const args = ['-std=c++20', '-fsyntax-only', `-I${join(ROOT, 'native')}`, here('abi.cc')];
    expect(await start('.', 'c++', args)).toEqual(CLEAN);
  });

  test('ranks listen on loopback, and a stranger gets nothing through', async () => {
    const cwd = appFrom('ofi/sum-after-stdin.js');
    execFileSync('cc', [here('stranger.c'), '-lfabric', '-o', join(cwd, 'stranger')]);
    const job = overOfi(cwd, 2, 'app.js', RXM);
    const listeners = socketsOf(...(await job.lines(1)), LISTENING);
    expect(listeners.map(({ host }) => host)).toEqual(['0100007F', '0100007F']);
    for (const { port } of listeners) {
      const socket = connect(port, '127.0.0.1').on('error', () => {});
      await once(socket.end(Buffer.alloc(1000, 'garbage')).resume(), 'close').catch(() => {});
    }
    // One of the two is the provider's. The stranger would try the other until its deadline.
    const strangers = listeners.map(({ port }) =>
      start(cwd, './stranger', [port], { env: { ...process.env, ...RXM } }),
    );
    expect(Number((await Promise.race(strangers)).stdout)).toBeGreaterThanOrEqual(199);
    job.child.stdin.end();
    expect(await job).toEqual({ ...CLEAN, stdout: expect.stringMatching(/\n89700\n$/) });
  });

  const ALL_OF_RMA = ['read', 'write', 'atomic', 'fetch', 'compare'];
  test.each([
    ['verbs;ofi_rxm', ['inject', ...ALL_OF_RMA]],
    ['cxi', ['inject', 'read', 'write']],
    ['efa', []],
  ])('the demands of %s are met', async (provider, used) => {
    const counts = join(folder(), 'counts');
    const env = strict(provider, { STRICT_COUNTS: counts });
    expect(await overOfi('.', 3, ACCESSES, env)).toEqual(CLEAN);
    const ranks = readFileSync(counts, 'utf8').trim().split('\n').map(JSON.parse);
    const wasUsed = (kind) => ranks.some((rank) => rank[kind] > 0);
    expect(['inject', ...ALL_OF_RMA].filter(wasUsed)).toEqual(used);
    // Without FI_MR_LOCAL only messages and windows are registered, and none outlasts its use.
    if (provider === 'cxi')
      expect(ranks.map((rank) => rank.registered - rank.closed)).toEqual([0, 0, 0]);
  });

  test('what cannot be registered goes as frames', async () => {
    const env = strict('verbs;ofi_rxm', { STRICT_FAULT: 'memlock' });
    expect(await overOfi('.', 3, ACCESSES, env)).toEqual(CLEAN);
  });

  const failureWith = async (fault) => {
    // Rank 1 is never without traffic for long, and the job would end after 100 s.
    const cwd = app(`for (let i = 0; i < 5000; i++) {
      if (world.rank === 1) await world.port('p').recv();
      else await world.port('p').send(1, await new Promise((go) => setTimeout(go, 20)));
    }`);
    const { code, stderr } = await overOfi(
      cwd,
      2,
      'app.js',
      strict('cxi', { STRICT_FAULT: fault }),
    );
    expect(code).toBe(1);
    return stderr;
  };

  test('an endpoint that does not open is a clear error', async () => {
    expect(await failureWith('broken')).toMatch(
      /ERR_FABRIC: .*libfabric's cxi on lo could not open an endpoint: No such device/,
    );
  });

  longTest('a fabric that leads nowhere, or that loses packets, fails the job', async () => {
    const [unplugged, lossy, gap] = await Promise.all(
      ['unplugged', 'lossy', 'gap'].map(failureWith),
    );
    expect(gap).toMatch(/ERR_PEER_LOST: .*cxi on lo has dropped a packet from it/);
    expect(unplugged).toMatch(
      /ERR_PEER_LOST: rank . answers over TCP, but cannot be reached by libfabric's cxi/,
    );
    expect(lossy).toMatch(
      /ERR_PEER_LOST: .*it is alive, but libfabric's cxi on lo delivers nothing to it/,
    );
  });
});
