import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { delimiter, join } from 'node:path';
import { Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';
import { counted, failure, messageOf } from '../base/errors.js';
import { ownFile } from '../base/places.js';
import { hasAddon, OWN_BUILD, prebuiltAddon, whyNoAddon } from '../engine/addon.js';
import { launch } from '../launch/launch.js';
import { cpuQuotas } from '../engine/cpus.js';
import { isHardware, listDevices, providersOf } from '../engine/fabric/devices.js';

interface Check {
  readonly name: string;
  /** Only 'failed' makes the exit code 1. */
  readonly state: 'ok' | 'missing' | 'failed';
  readonly text: string;
}

const MAX_COMPILER_LINES = 20;
const TRIAL_MS = 20_000;
const BUILD = 'On Linux, install g++ 11 or later, and run `npx inuk doctor --build`';
const LAUNCHERS = {
  ssh: ['inuk run --hosts a,b app.ts', 'openssh-client'],
  srun: ['srun --mpi=pmi2 node app.js', 'slurm-client'],
  mpiexec: ['mpiexec -n 4 node app.js', 'mpich or openmpi-bin'],
};

export function doctorCommand(): Command {
  return new Command('doctor')
    .description('say what is in use on this machine, and what to do about anything missing')
    .option('--json', 'print it as one JSON array')
    .option(
      '--build',
      'first build the addon for this machine, if none fits; CXX names the compiler',
    )
    .action(examine);
}

/** Tries to load the addon in another process, since this one would cache a failure. */
function doesAddonLoad(): boolean {
  const loads = (path: string): boolean =>
    spawnSync(process.execPath, [
      '-e',
      'require(process.argv[1])',
      fileURLToPath(ownFile(`../${path}`)),
    ]).status === 0;
  return [OWN_BUILD, prebuiltAddon()].some(loads);
}

async function buildAddon(): Promise<void> {
  if (doesAddonLoad())
    return console.error('inuk: the addon fits this machine, so there is nothing to build.');
  if (process.platform !== 'linux')
    throw failure('ERR_UNSUPPORTED', 'the addon is for Linux only.');
  const command = (process.env.CXX || 'g++').trim().split(/\s+/);
  const target = fileURLToPath(ownFile(`../${OWN_BUILD}`));
  const { compileAddon } = (await import(ownFile('../native/compile.js').href)) as {
    compileAddon(command: string[], target: string): Promise<void>;
  };
  console.error(`inuk: building the addon with ${command[0]}, which takes about a minute.`);
  await compileAddon(command, target).catch((error: Error & { stderr?: string }) => {
    const why = (error.stderr || error.message).split('\n', MAX_COMPILER_LINES).join('\n');
    const text = `the addon could not be built. It needs g++ 11 or later, which CXX may name, and a package that you can write to.\n${why}`;
    throw failure('ERR_ADDON_MISSING', text);
  });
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

/** The providers that libfabric has, and a trial of the one that `--transport ofi` would take. */
async function fabricCheck(): Promise<Check> {
  const name = 'ofi';
  if (!hasAddon()) return transportCheck(name);
  const missing = (why: string): Check => ({
    name,
    state: 'missing',
    text: `only \`--transport ofi\` and fast fabrics need it: ${why}`,
  });
  let providers: string[];
  try {
    providers = providersOf(listDevices());
  } catch (error) {
    return missing(messageOf(error).replace(/^ERR_\w+: /, ''));
  }
  const { FI_PROVIDER } = process.env;
  const limit = FI_PROVIDER !== undefined ? ` that FI_PROVIDER=${FI_PROVIDER} allows` : '';
  if (providers.length === 0) return missing(`libfabric has no provider${limit}.`);
  const { state, text } = await transportCheck(name);
  const list = providers.map((each) => (isHardware(each) ? `${each} (hardware)` : each)).join(', ');
  const auto = providers.some(isHardware)
    ? ''
    : ' None is hardware, so auto uses TCP between hosts.';
  return { name, state, text: `with ${providers[0]}, ${text}. Providers${limit}: ${list}.${auto}` };
}

function cpuCheck(): Check {
  const [count, quota] = [availableParallelism(), Math.min(...cpuQuotas().map(({ cpus }) => cpus))];
  const limit = quota === Infinity ? '' : `, with a cgroup quota of ${quota}`;
  const most = counted(Math.max(1, Math.floor(Math.min(count, quota))), 'rank');
  const text = `${count}${limit}. Beyond ${most} on this host, a waiting rank sleeps and answers later.`;
  return { name: 'CPUs', state: 'ok', text };
}

function launcherCheck([name, [use, source]]: [string, string[]]): Check {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const path = folders.map((folder) => join(folder, name)).find((each) => existsSync(each));
  if (path) return { name, state: 'ok', text: `${path}, as in \`${use}\`` };
  return { name, state: 'missing', text: `only \`${use}\` needs it. Debian has it in ${source}.` };
}

async function examine(flags: { json?: boolean; build?: boolean }): Promise<void> {
  if (flags.build) await buildAddon();
  const checks: Check[] = [
    { name: 'Node', state: 'ok', text: `${process.version}, ${process.platform} ${process.arch}` },
    addonCheck(),
    ...(await Promise.all([...['shm', 'tcp', 'ws'].map(transportCheck), fabricCheck()])),
    cpuCheck(),
    ...Object.entries(LAUNCHERS).map(launcherCheck),
  ];
  const lines = checks.map(({ name, state, text }) => name.padEnd(9) + state.padEnd(9) + text);
  console.log(flags.json ? JSON.stringify(checks) : lines.join('\n'));
  if (checks.some(({ state }) => state === 'failed')) process.exitCode = 1;
}
