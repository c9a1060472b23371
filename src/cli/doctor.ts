import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { delimiter, join } from 'node:path';
import { Writable } from 'node:stream';
import { Command } from 'commander';
import { counted, messageOf } from '../base/errors.js';
import { ownFile } from '../base/places.js';
import { hasAddon, whyNoAddon } from '../engine/addon.js';
import { launch } from '../launch/launch.js';
import { cpuQuota } from '../engine/cpus.js';

interface Check {
  readonly name: string;
  /** Only what has failed makes the exit code 1. */
  readonly state: 'ok' | 'missing' | 'failed';
  readonly text: string;
}

const TRIAL_MS = 20_000;
const BUILD = 'On Linux, install g++ 11 or later, make and Python, and run `npm rebuild inuktitut`';
const LAUNCHERS = {
  ssh: ['inuk run --hosts a,b app.ts', 'openssh-client'],
  srun: ['srun --mpi=pmi2 node app.js', 'slurm-client'],
  mpiexec: ['mpiexec -n 4 node app.js', 'mpich or openmpi-bin'],
};

export function doctorCommand(): Command {
  return new Command('doctor')
    .description('say what is in use on this machine, and what to do about anything missing')
    .option('--json', 'print it as one JSON array')
    .action(examine);
}

function addonCheck(): Check {
  if (hasAddon()) return { name: 'addon', state: 'ok', text: 'loaded' };
  const fix = process.env.INUK_NATIVE === '0' ? 'Unset it' : BUILD;
  const text = `${whyNoAddon()}. Ranks use ws, and cannot record. ${fix}.`;
  return { name: 'addon', state: 'missing', text };
}

async function transportCheck(name: string): Promise<Check> {
  if (name !== 'ws' && !hasAddon()) return { name, state: 'missing', text: 'needs the addon' };
  try {
    await launch(ownFile('cli/checkup.js'), {
      ranks: 2,
      transport: name,
      signal: AbortSignal.timeout(TRIAL_MS),
      stderr: new Writable({ write: (_, __, done) => done() }),
      // A trial must not take the place of the user's recording.
      env: { INUK_RECORD: '' },
    });
    return { name, state: 'ok', text: 'two ranks have exchanged small and large messages' };
  } catch (error) {
    return { name, state: 'failed', text: messageOf(error).split('\n', 2).join(' ') };
  }
}

function cpuCheck(): Check {
  const [count, quota] = [availableParallelism(), cpuQuota()];
  const limit = quota === undefined ? '' : `, with a cgroup quota of ${quota}`;
  const most = counted(Math.max(1, Math.floor(Math.min(count, quota ?? count))), 'rank');
  const text = `${count}${limit}. Beyond ${most} on this host, a waiting rank sleeps and answers later.`;
  return { name: 'CPUs', state: 'ok', text };
}

function launcherCheck([name, [use, source]]: [string, string[]]): Check {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const path = folders.map((folder) => join(folder, name)).find((each) => existsSync(each));
  if (path) return { name, state: 'ok', text: `${path}, as in \`${use}\`` };
  return { name, state: 'missing', text: `only \`${use}\` needs it. Debian has it in ${source}.` };
}

async function examine(flags: { json?: boolean }): Promise<void> {
  const checks: Check[] = [
    { name: 'Node', state: 'ok', text: `${process.version}, ${process.platform} ${process.arch}` },
    addonCheck(),
    ...(await Promise.all(['shm', 'tcp', 'ws'].map(transportCheck))),
    cpuCheck(),
    ...Object.entries(LAUNCHERS).map(launcherCheck),
  ];
  const lines = checks.map(({ name, state, text }) => name.padEnd(9) + state.padEnd(9) + text);
  console.log(flags.json ? JSON.stringify(checks) : lines.join('\n'));
  if (checks.some(({ state }) => state === 'failed')) process.exitCode = 1;
}
