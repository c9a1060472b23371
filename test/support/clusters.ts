// Runs shell scripts beside hosts or a Slurm of the test's own.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { INUK, project, ROOT, start } from './project.js';
import { has, IS_ROOT } from './system.js';

export const HAS_HOSTS = IS_ROOT && has('sshd', 'ssh', 'ip');
export const HAS_SLURM = IS_ROOT && has('slurmctld', 'slurmd', 'srun', 'munged', 'ip');
export const WITH_SLURM = join(ROOT, 'test/support/with-slurm');
export const OPEN_MPI =
  'mpirun.openmpi --allow-run-as-root --oversubscribe --mca oob_tcp_if_include lo';

const support = (name) => readFileSync(join(ROOT, 'test/support', name), 'utf8');

/** A project with app.js and save.js of this folder. */
export function clusterProject(more) {
  return project({
    'app.js': support('cluster-app.js'),
    'save.js': support('checkpoint-app.js'),
    ...more,
  });
}

/** In the script, `inuk` is the command, and so is `node "$INUK"`. */
function runScript(cwd, wrapper, script, env) {
  const defined = `inuk() { '${process.execPath}' "$INUK" "$@"; }\n${script}`;
  return start(cwd, wrapper, ['bash', '-c', defined], { env: { ...process.env, INUK, ...env } });
}

export const onHosts = (cwd, script, env) =>
  runScript(cwd, join(ROOT, 'test/support/with-hosts'), script, env);
export const inSlurm = (cwd, script, env) => runScript(cwd, WITH_SLURM, script, env);
export const inShell = (cwd, script, env) => runScript(cwd, 'env', script, env);
