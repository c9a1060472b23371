// Ranks of other people's launchers.
import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { HAS_SLURM, OPEN_MPI as MPIRUN, WITH_SLURM } from '../support/clusters.js';
import { INUK, inuk, project, ROOT, sortedLines, start } from '../support/project.js';
import { WHOLE } from '../support/sample.js';
import { has } from '../support/system.js';

const TEXT = readFileSync(join(ROOT, 'test/support/cluster-app.js'), 'utf8');
const files = () => project({ 'app.js': TEXT, 'app.ts': `${TEXT}\nconst typed: number = 1;` });
const OPEN_MPI = `${MPIRUN} -n 3`;
const TOUR = { sum: 6, intact: true, hosts: [hostname()], links: 'self,shm,shm', count: 3 };

/** Runs each command by the shell, all in one Slurm if `wrapper` is that, and gives their outcomes. */
async function outcomes(cwd, wrapper, commands) {
  const script = Object.entries(commands).map(
    ([name, command]) =>
      `timeout -k 5 60 ${command} >${name}.out 2>${name}.err </dev/null; echo $? >${name}.code`,
  );
  const [file, ...args] = [...wrapper, 'bash', '-c', script.join('\n')];
  expect(await start(cwd, file, args)).toMatchObject({ code: 0 });
  const read = (name, kind) => readFileSync(join(cwd, `${name}.${kind}`), 'utf8');
  return Object.fromEntries(
    Object.keys(commands).map((name) => [
      name,
      { code: Number(read(name, 'code')), stdout: read(name, 'out'), stderr: read(name, 'err') },
    ]),
  );
}

function expectFailure({ code, stderr }, text) {
  expect([0, 124], stderr).not.toContain(code);
  expect(stderr).toMatch(text);
}

describe.each([
  ['MPICH', has('mpiexec.mpich'), [], 'mpiexec.mpich -iface lo -n 3'],
  ['Open MPI', has('mpirun.openmpi'), [], OPEN_MPI],
  ['Slurm', HAS_SLURM, [WITH_SLURM], 'srun --quiet -n 3 --overcommit --mpi=pmi2'],
])('under %s', (name, isInstalled, wrapper, launcher) => {
  test.skipIf(!isInstalled)(
    'a program runs, in TypeScript too, and its recording replays',
    async () => {
      const cwd = files();
      // TypeScript loads alike under each, and takes long.
      const isTyped = WHOLE || name === 'MPICH';
      const { js, ts, child } = await outcomes(cwd, wrapper, {
        js: `${launcher} node app.js well 'a b'`,
        ts: `env INUK_RECORD=rec INUK_TRANSPORT=tcp ${launcher} node ${isTyped ? '--import inuktitut/register app.ts' : 'app.js'} thread`,
        child: `${launcher} node app.js child`,
      });
      expect([js.code, js.stderr, JSON.parse(js.stdout)]).toEqual([
        0,
        '',
        { ...TOUR, args: ['a b'] },
      ]);
      expect(child).toEqual({ code: 0, stdout: 'child 0 of 1\n', stderr: '' });
      expect([ts.code, ts.stderr, sortedLines(ts.stdout).join()]).toEqual([
        0,
        '',
        expect.stringMatching(/^0 42 .*,1 42 .*,2 42 /),
      ]);
      const again = await inuk(cwd, 'replay rec');
      expect([again.code, again.stderr, sortedLines(again.stdout)]).toEqual([
        0,
        '',
        sortedLines(ts.stdout),
      ]);
    },
  );

  test.skipIf(!isInstalled)('one rank that fails ends them all', async () => {
    const names = ['throws', 'aborts', 'exits', 'dies', 'absent'];
    const commands = Object.fromEntries(
      names.map((name) => [name, `${launcher} node app.js ${name}`]),
    );
    const { throws, aborts, exits, dies, absent } = await outcomes(files(), wrapper, commands);
    expectFailure(throws, /inuk: rank 1 failed:\nError: on purpose\n.*app\.js/);
    expect(throws.stderr.match(/inuk: /g)).toHaveLength(1);
    expectFailure(aborts, /rank 1 aborted the job with exit code 5/);
    expectFailure(exits, /rank 1 exited with code 0 before the job had ended/);
    expectFailure(dies, /^/);
    expectFailure(absent, /rank 1 exited without calling run/);
  });
});

test.skipIf(!has('mpiexec.mpich', 'mpirun.openmpi'))(
  'tasks that cannot find each other say how they could',
  async () => {
    const wrapper = `node -e "process.exit(child_process.spawnSync('node', ['app.js', 'well'], { stdio: 'inherit' }).status)"`;
    const { wrapped, noPmix, nested } = await outcomes(files(), [], {
      wrapped: `mpiexec.mpich -iface lo -n 2 ${wrapper}`,
      noPmix: `env INUK_PMIX_LIBRARY=libnone.so ${OPEN_MPI} node app.js well`,
      nested: `mpiexec.mpich -iface lo -n 2 node '${INUK}' run app.js well`,
    });
    expectFailure(
      wrapped,
      /ERR_LAUNCH: this is one of 2 tasks, which cannot find each other.*--import inuktitut\/register/,
    );
    expectFailure(noPmix, /one of 3 tasks.*libnone\.so.*Install PMIx/);
    expectFailure(nested, /each would start a job of its own/);
    for (const { stdout } of [wrapped, noPmix, nested]) expect(stdout).not.toContain('sum');
  },
);

test.skipIf(!HAS_SLURM)('in a Slurm allocation inuk run uses it, and srun needs PMI', async () => {
  const salloc = `salloc --quiet -n 3 --overcommit node '${INUK}' run`;
  const { allocated, placed, pmix, bare, single } = await outcomes(files(), [WITH_SLURM], {
    allocated: `${salloc} app.js well`,
    placed: `env SLURM_JOB_ID=1 SLURM_JOB_NODELIST='n[08-10]' SLURM_TASKS_PER_NODE='2(x2),1' node '${INUK}' run --dry-run app.js`,
    pmix: 'srun -n 3 --overcommit --mpi=pmix node app.js well',
    bare: 'srun -n 2 --overcommit node app.js well',
    single: 'srun -n 1 node app.js alone',
  });
  for (const { code, stdout, stderr } of [allocated, pmix]) {
    expect(code, stderr).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({ ...TOUR, hosts: [expect.any(String)] });
  }
  expect(placed.stdout).toBe('0 n08\n1 n08\n2 n09\n3 n09\n4 n10\n');
  expectFailure(bare, /one of 2 tasks.*srun --mpi=pmi2/);
  expect(single.stdout).toBe('child 0 of 1\n');
});
