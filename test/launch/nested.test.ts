// Launchers within launchers, and those that cannot be joined: never so many jobs of one rank.
import { describe, expect, test } from 'vitest';
import { clusterProject, HAS_SLURM, inShell, inSlurm, OPEN_MPI } from '../support/clusters.js';
import { inuk, program } from '../support/project.js';
import { longTest } from '../support/sample.js';
import { has } from '../support/system.js';

const MPICH = 'mpiexec.mpich -launcher fork -iface lo';
const files = (more) =>
  clusterProject({
    'size.js': `import { run } from 'inuktitut';
      await run(async (world) => { await world.barrier(); if (world.rank === 0) console.log('size ' + world.size); });`,
    'within.js': `import { execSync } from 'node:child_process';
      import { run } from 'inuktitut';
      await run(({ rank }) => void (rank || execSync(process.argv[2], { stdio: ['ignore', 'inherit', 'inherit'] })));`,
    'self.js': `import { launch } from 'inuktitut';
      if (process.env.INUK_RANK) await import('./size.js');
      else await launch(import.meta.url, { ranks: 2 });`,
    ...more,
  });

describe.skipIf(!has('mpiexec.mpich', 'mpirun.openmpi'))('with MPI', () => {
  test('a launcher that a rank starts makes one job, even with the same variables', async () => {
    const { stdout, stderr } = await inShell(
      files(),
      `inuk run within.js '${MPICH} -n 3 node size.js'
      ${MPICH} -n 2 node within.js '${MPICH} -n 2 node size.js; node "$INUK" run -n 4 size.js'
      ${MPICH} -n 2 node within.js '${OPEN_MPI} -n 3 node size.js'`,
    );
    expect([stdout, stderr]).toEqual(['size 3\nsize 2\nsize 4\nsize 3\n', '']);
  });

  test.each([
    [`${MPICH} -pmi-port -n 2 node size.js`, /Leave out -pmi-port/],
    // The environment that prterun leaves.
    [
      `INUK_PMIX_LIBRARY=libnone.so ${OPEN_MPI} -n 2 env -u OMPI_COMM_WORLD_SIZE node size.js`,
      /one of several tasks.*libnone\.so.*Install PMIx/,
    ],
    ['PALS_RANKID=0 PALS_APID=7 node size.js', /one of several tasks.*--pmi=pmix/],
  ])('%s fails with the fix', async (command, fix) => {
    const { code, stdout, stderr } = await inShell(files(), command);
    expect([code === 0, stdout.includes('size'), stderr]).toEqual([
      false,
      false,
      expect.stringMatching(fix),
    ]);
  });

  test('a binding to one core is mentioned once, and only to a program with threads', async () => {
    const bound = `${MPICH} -n 2 taskset -c "$(grep -oP 'Cpus_allowed_list:\\s*\\K\\d+' /proc/self/status)" node app.js`;
    const warnings = async (command) =>
      (await inShell(files(), command)).stderr.match(/bound each rank to one core.*--bind-to none/g)
        ?.length;
    expect(await warnings(`${bound} thread`)).toBe(1);
    expect(await warnings(`${bound} well; ${MPICH} -n 2 node app.js thread`)).toBeUndefined();
  });
});

describe.skipIf(!HAS_SLURM || !has('mpirun.openmpi', 'script'))('with Slurm', () => {
  longTest(
    'launchers within a rank, a one-task PMI-2 shell and an interactive step each make one job',
    async () => {
      const srun = 'srun --quiet --overlap --overcommit';
      const { stdout, stderr } = await inSlurm(
        files(),
        `exec </dev/null
      salloc --quiet -n 1 node "$INUK" run within.js '${srun} -n 3 --mpi=pmi2 node size.js'
      ${srun} -n 1 --mpi=pmi2 bash -c '${OPEN_MPI} -n 4 node size.js; ${srun} -n 5 --mpi=pmix node size.js'
      script -qec "${srun} -n 2 --pty bash -c 'node \\"\\$INUK\\" run size.js; true'" /dev/null | grep -ao 'size [0-9]*'
      ${srun} -N1 -n 2 --mpi=pmi2 node within.js 'sbatch --quiet -n 1 -o batch --wrap "node self.js"'
      for _ in $(seq 300); do [ -z "$(squeue --noheader)" ] && break; sleep 0.2; done; cat batch
      salloc --quiet -n 1 : -n 2 node "$INUK" run size.js`,
        { NODES: '2' },
      );
      expect(stdout, stderr).toBe([3, 4, 5, 2, 2, 3].map((size) => `size ${size}\n`).join(''));
    },
  );

  longTest('ranks may work before and after run for longer than PMIxTimeout', async () => {
    const cwd = files({
      'late.js': program('launch/work-outside-run.js'),
    });
    const { code, stdout, stderr } = await inSlurm(
      cwd,
      'srun -N2 --mpi=pmix node late.js </dev/null',
      { NODES: '2', PMIX_TIMEOUT: '8' },
    );
    expect([code, stdout], stderr).toEqual([0, 'written\nwritten\n']);
  });

  test('a card of several thousand bytes, as on a node with many CPUs, passes through PMI-2', async () => {
    const cwd = files({
      'long.js': `import os from 'node:os';
        os.hostname = () => 'n'.repeat(5000);
        const { run } = await import('inuktitut');
        await run((world) => console.log(world.hostOf(1 - world.rank).length));`,
    });
    const { stdout, stderr } = await inSlurm(
      cwd,
      'srun -n 2 --overcommit --mpi=pmi2 node long.js </dev/null',
    );
    expect(stdout, stderr).toBe('5000\n5000\n');
  });
});

test.each([
  [{ PBS_NODEFILE: 'pbs' }, 'a a b'],
  [{ LSB_MCPU_HOSTS: 'a 2 b 1 ' }, 'a a b'],
  [{ LSB_DJOB_HOSTFILE: 'pbs' }, 'a a b'],
  [{ PE_HOSTFILE: 'sge' }, 'a a b.site'],
  [
    { SLURM_JOB_ID: '1', SLURM_JOB_NODELIST: 'r[1-2]n[09-10],x', SLURM_TASKS_PER_NODE: '1(x4),2' },
    'r1n09 r1n10 r2n09 r2n10 x x',
  ],
])('the allocation %j is read', async (variables, hosts) => {
  const cwd = files({
    pbs: 'a\na\nb\n',
    sge: 'a 2 all.q@a UNDEFINED\nb.site 1 all.q@b.site 0,1\n',
  });
  const { stdout } = await inuk(cwd, 'run --dry-run size.js', {
    env: { ...process.env, ...variables },
  });
  expect(stdout.replaceAll(/^\d+ /gm, '').trim().split('\n').join(' ')).toBe(hosts);
});

test('an allocation that cannot be read is an error', async () => {
  expect(
    await inuk(files(), 'run size.js', { env: { ...process.env, PBS_NODEFILE: 'gone' } }),
  ).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/cannot list the hosts of this PBS job.*--hosts localhost/),
  });
});
