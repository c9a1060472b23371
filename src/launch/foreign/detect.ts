// Whether somebody else's launcher has started this process, from what it leaves in the environment.
//
// Launchers may run within each other, and within ranks, so variables of several may be present. Those
// that a rank has passed down are about that rank. Of the rest, a working connection is the innermost.
import { closeSync, openSync } from 'node:fs';
import { failure, messageOf } from '../../base/errors.js';
import { outcomeOf } from '../../base/outcome.js';
import { addon, type Store } from '../../engine/addon.js';
import { IN_RANK_VARIABLE } from '../control.js';
import { isSocket, Pmi } from './pmi.js';

type Environment = NodeJS.ProcessEnv;

const DIRECTLY =
  'Have the launcher start node itself, as in `node app.js` or `node --import inuktitut/register ' +
  'app.ts`: a wrapper that starts a child, such as npx or tsx, loses the connection.';
const INSTALL_PMIX =
  "Install PMIx (Debian's libpmix2), or name its library in INUK_PMIX_LIBRARY; or use `inuk run --hostfile`.";

/**
 * A rank removes these variables, since its children cannot use them. So a process that has one got
 * it from a launcher of its own.
 */
const CONNECTIONS = ['PMI_FD', 'PMI_PORT', 'PMIX_NAMESPACE'];

interface Launcher {
  /**
   * The first variable shows that this launcher is in use. All together tell one launch from
   * another.
   */
  readonly variables: readonly string[];
  /** The variable that counts the tasks. Without it there may be any number. */
  readonly count?: string;
  /** Advice for the user if the tasks cannot find each other. */
  readonly fix: string;
}

const SRUN: Launcher = {
  variables: ['SLURM_STEP_NUM_TASKS', 'SLURM_STEP_ID', 'SLURM_SRUN_COMM_PORT'],
  count: 'SLURM_STEP_NUM_TASKS',
  fix: 'Use `srun --mpi=pmi2`, or `inuk run` in the allocation.',
};

const LAUNCHERS: readonly Launcher[] = [
  {
    variables: ['PMI_PORT'],
    fix: 'Leave out -pmi-port, so that each task is given its connection.',
  },
  {
    variables: ['PALS_RANKID', 'PALS_APID'],
    count: 'PMI_SIZE',
    fix: 'Use `mpiexec --pmi=pmix`, or `inuk run` in the allocation.',
  },
  { variables: ['PMI_SIZE', 'PMI_RANK', 'PMI_FD'], count: 'PMI_SIZE', fix: DIRECTLY },
  {
    variables: ['OMPI_COMM_WORLD_SIZE', 'PMIX_NAMESPACE'],
    count: 'OMPI_COMM_WORLD_SIZE',
    fix: INSTALL_PMIX,
  },
  SRUN,
  {
    variables: ['MV2_COMM_WORLD_SIZE', 'MPIRUN_ID'],
    count: 'MV2_COMM_WORLD_SIZE',
    fix: 'Use `mpiexec`, or `inuk run --hostfile`.',
  },
  {
    variables: ['FLUX_JOB_SIZE', 'FLUX_JOB_ID'],
    count: 'FLUX_JOB_SIZE',
    fix: 'Use `flux run -o pmi=simple`.',
  },
];

const BATCH_JOBS = ['SLURM_JOB_ID', 'PBS_JOBID', 'LSB_JOBID', 'JOB_ID'];

function valuesOf(names: readonly string[], env: Environment): string {
  return names.flatMap((name) => (env[name] ? `${name}=${env[name]}` : [])).join();
}

/** Whether these variables are as they were in the rank that this process descends from. */
function isInherited(names: readonly string[], env: Environment): boolean {
  return env[IN_RANK_VARIABLE]?.split(';').includes(valuesOf(names, env)) === true;
}

/**
 * Marks the environment so that the rank's children are not taken for tasks. Call it once the rank
 * has its connection.
 */
export function markAsRank(env: Environment): void {
  for (const name of CONNECTIONS) delete env[name];
  const sets = [BATCH_JOBS, ...LAUNCHERS.map(({ variables }) => variables)];
  env[IN_RANK_VARIABLE] = ['1', ...new Set(sets.map((names) => valuesOf(names, env)))].join(';');
}

/** Whether this process descends from a rank, which already occupies its batch job. */
export function isWithinRank(env: Environment): boolean {
  return isInherited(BATCH_JOBS, env);
}

/** Removes the rank and size that a batch job has inherited from the rank that submitted it. */
export function forgetEarlierJob(env: Environment): void {
  if (!env[IN_RANK_VARIABLE] || isWithinRank(env)) return;
  delete env.INUK_RANK;
  delete env.INUK_SIZE;
}

/** `srun -n 4 --pty bash` starts four shells, but only the one with the terminal runs anything. */
function isInteractiveStep(env: Environment): boolean {
  if (!env.SLURM_PTY_PORT || env.SLURM_PROCID !== '0') return false;
  if (Number(env.SLURM_TASK_PID) === process.pid) return false;
  return !outcomeOf(() => closeSync(openSync('/dev/tty', 'r')))[0];
}

/**
 * Whether the PMIx variables are meant for this task. Slurm names a namespace after its step, which
 * reveals one from an outer step.
 */
function hasPmix({ PMIX_NAMESPACE: name, PMIX_RANK, SLURM_STEP_ID }: Environment): boolean {
  if (!name || !PMIX_RANK) return false;
  const step = /^slurm\.pmix\.\d+\.(\d+)$/.exec(name)?.[1];
  return step === undefined || SLURM_STEP_ID === undefined || step === SLURM_STEP_ID;
}

export function isSlurmPmix(env: Environment): boolean {
  return env.PMIX_NAMESPACE?.startsWith('slurm.') === true;
}

/**
 * Whether PMI_FD is open. An inherited one is not, since a launcher closes the descriptors of outer
 * launchers.
 */
function hasPmi(env: Environment): boolean {
  return Boolean(env.PMI_FD) && isSocket(Number(env.PMI_FD));
}

export interface SiblingTasks {
  /** A number, or "several". */
  readonly count: number | string;
  readonly fix: string;
}

/**
 * Describes the tasks that were started together with this one. Returns undefined if there are
 * none.
 */
export function fellowTasks(env: Environment): SiblingTasks | undefined {
  // Slurm's own PMI sets PMI_JOBID, and its count is the step's.
  const isSlurmPmi = Boolean(env.PMI_JOBID) && env.PMI_SIZE === env.SLURM_STEP_NUM_TASKS;
  const isInteractive = isInteractiveStep(env);
  const found = LAUNCHERS.filter((launcher) => {
    const { variables } = launcher;
    const isSlurm = launcher === SRUN || (variables[0] === 'PMI_SIZE' && isSlurmPmi);
    return env[variables[0]] && !isInherited(variables, env) && !(isSlurm && isInteractive);
  }).map(({ count, fix }): SiblingTasks => ({
    count: Number(count && env[count]) || 'several',
    fix,
  }));

  if (hasPmi(env)) {
    if (env.PMI_SIZE === '1') return undefined;
  } else if (hasPmix(env) && !isSlurmPmix(env)) {
    // prterun gives no count. Any other here is that of a launcher further out.
    const count = Number(env.OMPI_COMM_WORLD_SIZE) || 'several';
    return count === 1 ? undefined : { count, fix: INSTALL_PMIX };
  }
  return found.find(({ count }) => count !== 1);
}

/**
 * Opens the launcher's key-value store. Without one, returns undefined for a task that is alone,
 * and throws for one that is not.
 */
export function openStore(env: Environment): Store | undefined {
  let why = env.PMI_FD
    ? `the launcher's PMI connection is not open here: PMI_FD is ${env.PMI_FD}`
    : 'its launcher offers neither a PMI descriptor nor PMIx';
  try {
    if (hasPmi(env)) return new Pmi(Number(env.PMI_FD), Number(env.PMI_RANK), Number(env.PMI_SIZE));
    if (hasPmix(env) && !env.PMI_PORT) return addon().pmix(env.INUK_PMIX_LIBRARY || 'libpmix.so.2');
  } catch (error) {
    why = messageOf(error).replace(/^ERR_\w+: |\.$/g, '');
  }
  const tasks = fellowTasks(env);
  if (!tasks) return undefined;
  throw failure(
    'ERR_LAUNCH',
    `this is one of ${tasks.count} tasks, which cannot find each other: ${why}. ${tasks.fix}`,
  );
}
