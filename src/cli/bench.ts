import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus, release, type } from 'node:os';
import { Argument, Command, Option } from 'commander';
import { MAX_LOCAL_RANKS } from '../base/limits.js';
import { ownFile } from '../base/places.js';
import { hasAddon } from '../engine/addon.js';
import { fellowTasks } from '../launch/foreign/detect.js';
import { placeRanks, type PlanOptions } from '../launch/plan.js';
import { checkWritable } from '../launch/writable.js';
import { transportChoices } from '../engine/choice.js';
import { coldFigures } from '../bench/cold/measure.js';
import type { Figure } from '../bench/figure.js';
import { runJob } from '../bench/jobs.js';
import { type Busy, busyShare, describeBusy, readCpuTimes } from '../bench/load.js';
import {
  COLD,
  type ColdName,
  DESCRIPTIONS,
  type JobName,
  type Name,
  OF_GROUPS,
  OF_ONE,
  OF_PAIRS,
  ONLY_BY_NAME,
  OWN_JOBS,
} from '../bench/names.js';
import { pageOf } from '../bench/page.js';
import { recordingCosts } from '../bench/recording.js';
import type { BenchUpdate } from '../bench/suite.js';
import { tableOf } from '../bench/table.js';
import { taskFigures } from '../bench/tasks.js';
import { hostOptions, wholeNumber } from './flags.js';
import { showProgress } from './progress.js';

type Flags = PlanOptions & { json?: boolean; html?: string; long?: boolean; rounds: number };

const ALL = Object.keys(DESCRIPTIONS) as Name[];
const ALIASES: Record<string, Name[]> = {
  collectives: ['barrier', 'allreduce', 'broadcast'],
  calls: ['call'],
  put: ['rma'],
  get: ['rma'],
  atomics: ['rma'],
};
/** These benchmarks hardly depend on the transport, so they run only on the first. */
const ONCE: Name[] = ['records', 'seasoned', 'matching', 'concurrent'];
const LONG_EFFORT = 5;
const COLD_ROUNDS = 3;
const MAX_COLD_ROUNDS = 1000;
const GROUP_RANKS = { least: 4, most: 8 };

const HELP = `
${ALL.map((name) => `  ${name.padEnd(12)}${DESCRIPTIONS[name]}`).join('\n')}

The first four are cold: a figure is the median of new jobs, in turns with twins
for Open MPI and mpi4py where those are installed. The rest are warm: a figure
is the median of 9 timed batches after a warm-up. A spread is half the range
between the quartiles. Another launcher can start the warm ones too:

  srun -n 2 --mpi=pmi2 node_modules/.bin/inuk bench pingpong`;

export function benchCommand(): Command {
  const command = new Command('bench')
    .description('measure this machine or a cluster, through the public API')
    .addArgument(
      new Argument('[names...]', 'what to measure; default: all but tasks').choices([
        ...ALL,
        ...Object.keys(ALIASES),
      ]),
    )
    .option(
      '-n, --ranks <count>',
      'how many ranks (default: what each benchmark needs)',
      wholeNumber(2, MAX_LOCAL_RANKS),
    )
    .addOption(
      new Option('--transport <name>', 'only this one (default: shm, then tcp)').choices(
        transportChoices(),
      ),
    )
    .option('--long', `measure ${LONG_EFFORT} times as long, for steadier figures`)
    .option(
      '--rounds <count>',
      'how many jobs a cold figure is the median of',
      wholeNumber(1, MAX_COLD_ROUNDS),
      COLD_ROUNDS,
    )
    .option('--json', 'print one JSON object instead of tables')
    .option('--html <file>', 'also write a page of plots');
  for (const option of hostOptions()) command.addOption(option);
  return command.addHelpText('after', HELP).action(bench);
}

/**
 * Launches the jobs of the benchmarks. Returns the parts of the run during which this machine was
 * busy with other work.
 */
async function launchAll(
  names: Name[],
  effort: number,
  flags: Flags,
  onUpdate: (update: BenchUpdate) => void,
): Promise<Busy[]> {
  const { spread, ranks: slots } = placeRanks(flags);
  const given = flags.ranks ?? (spread && Math.max(slots, 2));
  const wanted = flags.transport ?? (process.env.INUK_TRANSPORT || undefined);
  const transports = wanted ? [wanted] : spread ? ['auto'] : hasAddon() ? ['shm', 'tcp'] : ['ws'];
  const group = Math.min(Math.max(availableParallelism(), GROUP_RANKS.least), GROUP_RANKS.most);
  const { hosts, hostfile, rsh, rounds } = flags;
  const onTrial = (trial: string): void => onUpdate({ trial });
  const busy: Busy[] = [];
  const watching = async (benchmarks: Name[], measure: () => Promise<void>): Promise<void> => {
    const before = readCpuTimes();
    await measure();
    // Ranks that an agent has started are no children of this process, and would look like others.
    const share = spread ? undefined : busyShare(before, readCpuTimes());
    if (share !== undefined) busy.push({ benchmarks, share });
  };
  const start = (kind: object, ranks: number, transport: string): Promise<void> => {
    const chosen = names.filter((name) => name in kind) as JobName[];
    const options = { hosts, hostfile, rsh, interface: flags.interface, ranks, transport };
    return watching(chosen, () => runJob(chosen, effort, options, onUpdate));
  };
  const runOwnJobs = async (name: Name, measure: () => Promise<Figure[]>): Promise<void> => {
    if (spread || !names.includes(name)) return;
    onTrial(name);
    await watching([name], async () => onUpdate({ figures: await measure() }));
  };

  const transport = transports[0] !== 'auto' ? transports[0] : hasAddon() ? 'shm' : 'ws';
  for (const name of Object.keys(COLD) as ColdName[])
    await runOwnJobs(name, () => coldFigures(name, { transport, rounds, onTrial }));
  for (const each of transports) {
    await start(OF_PAIRS, given ?? 2, each);
    await start(OF_GROUPS, given ?? group, each);
    names = names.filter((name) => !ONCE.includes(name));
  }
  await start(OF_ONE, 1, transports[0]);
  await runOwnJobs('tasks', () => taskFigures(effort, onTrial));
  if (spread) reportSkipped(names);
  else if (hasAddon())
    await runOwnJobs('replay', () => recordingCosts(effort, { rounds: flags.rounds, onTrial }));
  else if (names.includes('replay'))
    console.error('inuk: replay is not measured: it needs the native addon.');
  return busy;
}

function reportSkipped(names: Name[]): void {
  for (const name of OWN_JOBS)
    if (names.includes(name))
      console.error(`inuk: ${name} is measured only on one host, with no other launcher.`);
}

/**
 * Runs the benchmarks as one task of a foreign launcher. Returns whether this is the task that
 * reports.
 */
async function joinIn(
  names: Name[],
  effort: number,
  flags: Flags,
  onUpdate: (update: BenchUpdate) => void,
): Promise<boolean> {
  if (flags.transport) process.env.INUK_TRANSPORT = flags.transport;
  const { runSuite } = (await import(
    ownFile('bench/suite.js').href
  )) as typeof import('../bench/suite.js');
  const isFirst = await runSuite(
    names.filter((name) => !OWN_JOBS.includes(name as 'tasks')) as JobName[],
    effort,
    onUpdate,
  );
  if (isFirst) reportSkipped(names);
  return isFirst;
}

async function bench(given: string[], flags: Flags): Promise<void> {
  const chosen = given.flatMap((name) => ALIASES[name] ?? name);
  const names = ALL.filter((name) =>
    chosen.length > 0 ? chosen.includes(name) : !ONLY_BY_NAME.includes(name),
  );
  const effort = flags.long ? LONG_EFFORT : 1;
  const figures: Figure[] = [];
  const onUpdate = (update: BenchUpdate): void => {
    if ('trial' in update) return showProgress(`measuring ${update.trial}`);
    showProgress();
    if (!flags.json) console.log(`${figures.length > 0 ? '\n' : ''}${tableOf(update.figures)}`);
    figures.push(...update.figures);
  };
  if (flags.html) checkWritable(flags.html);
  let busy: Busy[] = [];
  if (!fellowTasks(process.env)) busy = await launchAll(names, effort, flags, onUpdate);
  else if (!(await joinIn(names, effort, flags, onUpdate))) return;

  const machine = `${availableParallelism()} × ${cpus()[0]?.model.trim()}, ${type()} ${release()}, Node ${process.versions.node}`;
  if (flags.json) console.log(JSON.stringify({ machine, figures, busy }));
  else for (const each of busy) console.log(`\n${describeBusy(each)}`);
  if (flags.html) writeFileSync(flags.html, pageOf(machine, figures, busy));
}
