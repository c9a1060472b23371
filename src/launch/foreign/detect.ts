// Whether somebody else's launcher has started this process, from what it leaves in the environment.
import { failure, messageOf } from '../../base/errors.js';
import { addon, type Store } from '../../engine/addon.js';
import { IN_RANK_VARIABLE } from '../control.js';
import { Pmi } from './pmi.js';

type Environment = Readonly<Record<string, string | undefined>>;

const DIRECTLY =
  'Have the launcher start node itself, as in `node app.js` or `node --import inuktitut/register ' +
  'app.ts`: a wrapper that starts a child, such as npx or tsx, loses the connection.';

/** The variables that count the tasks, each with what to do if they cannot find each other. */
const LAUNCHERS = {
  PMI_SIZE: DIRECTLY,
  OMPI_COMM_WORLD_SIZE:
    "Install PMIx (Debian's libpmix2), or name its library in INUK_PMIX_LIBRARY; or use `inuk run --hostfile`.",
  SLURM_STEP_NUM_TASKS: 'Use `srun --mpi=pmi2`, or `inuk run` in the allocation.',
  MV2_COMM_WORLD_SIZE: 'Use `mpiexec`, or `inuk run --hostfile`.',
  FLUX_JOB_SIZE: 'Use `flux run -o pmi=simple`.',
};

/** How many tasks have been started together with this one, and how they may find each other. */
export function fellowTasks(env: Environment): { count: number; fix: string } | undefined {
  const found = Object.entries(LAUNCHERS).find(([name]) => env[name]);
  const count = Number(found && env[found[0]]);
  return count > 1 && !env[IN_RANK_VARIABLE] ? { count, fix: found![1] } : undefined;
}

/** There is none for a task that is alone. Throws for one that is not, and cannot reach the others. */
export function openStore(env: Environment): Store | undefined {
  const tasks = fellowTasks(env);
  const hasServer = env.PMI_FD || (env.PMIX_RANK && env.PMIX_NAMESPACE);
  if (!hasServer && !tasks) return undefined;
  if (env[IN_RANK_VARIABLE]) return undefined;
  let why = 'its launcher offers neither PMI nor PMIx';
  try {
    if (env.PMI_FD) return new Pmi(Number(env.PMI_FD), Number(env.PMI_RANK), Number(env.PMI_SIZE));
    if (hasServer) return addon().pmix(env.INUK_PMIX_LIBRARY || 'libpmix.so.2');
  } catch (error) {
    why = messageOf(error).replace(/^ERR_\w+: |\.$/g, '');
  }
  if (!tasks) return undefined;
  throw failure(
    'ERR_LAUNCH',
    `this is one of ${tasks.count} tasks, which cannot find each other: ${why}. ${tasks.fix}`,
  );
}
