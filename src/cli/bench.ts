import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus, release, type } from 'node:os';
import { Argument, Command, Option } from 'commander';
import { MAX_LOCAL_RANKS } from '../base/limits.js';
import { ownFile } from '../base/places.js';
import { hasAddon } from '../engine/addon.js';
import { fellowTasks } from '../launch/foreign/detect.js';
import { placeRanks, type PlanOptions } from '../launch/plan.js';
import { checkWritable } from '../launch/writable.js';
import { TRANSPORT_CHOICES } from '../engine/choice.js';
import type { Figure } from '../bench/figure.js';
import { runJob } from '../bench/jobs.js';
import {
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
import type { News } from '../bench/suite.js';
import { tableOf } from '../bench/table.js';
import { taskFigures } from '../bench/tasks.js';
import { hostOptions, wholeNumber } from './flags.js';
import { showProgress } from './progress.js';

type Flags = PlanOptions & { json?: boolean; html?: string; long?: boolean };

const ALL = Object.keys(DESCRIPTIONS) as Name[];
const ALIASES: Record<string, Name[]> = {
  collectives: ['barrier', 'allreduce', 'broadcast'],
  calls: ['call'],
  put: ['rma'],
  get: ['rma'],
  atomics: ['rma'],
};
/** They hardly depend on the transport, so only the first has them. */
const ONCE: Name[] = ['seasoned', 'matching', 'concurrent'];
const LONG_EFFORT = 5;
const GROUP_RANKS = { least: 4, most: 8 };

const HELP = `
${ALL.map((name) => `  ${name.padEnd(12)}${DESCRIPTIONS[name]}`).join('\n')}

A figure is the median of 9 timed batches after a warm-up, and its spread is
half the range between their quartiles. Another launcher can start it too:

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
        TRANSPORT_CHOICES,
      ),
    )
    .option('--long', `measure ${LONG_EFFORT} times as long, for steadier figures`)
    .option('--json', 'print one JSON object instead of tables')
    .option('--html <file>', 'also write a page of plots');
  for (const option of hostOptions()) command.addOption(option);
  return command.addHelpText('after', HELP).action(bench);
}

async function launchAll(
  names: Name[],
  effort: number,
  flags: Flags,
  onNews: (news: News) => void,
): Promise<void> {
  const { spread, ranks: slots } = placeRanks(flags);
  const given = flags.ranks ?? (spread && Math.max(slots, 2));
  const wanted = flags.transport ?? (process.env.INUK_TRANSPORT || undefined);
  const transports = wanted ? [wanted] : spread ? ['auto'] : hasAddon() ? ['shm', 'tcp'] : ['ws'];
  const group = Math.min(Math.max(availableParallelism(), GROUP_RANKS.least), GROUP_RANKS.most);
  const { hosts, hostfile, rsh } = flags;
  const start = (kind: object, ranks: number, transport: string): Promise<void> =>
    runJob(
      names.filter((name) => name in kind) as JobName[],
      effort,
      { hosts, hostfile, rsh, interface: flags.interface, ranks, transport },
      onNews,
    );
  for (const transport of transports) {
    await start(OF_PAIRS, given ?? 2, transport);
    await start(OF_GROUPS, given ?? group, transport);
    names = names.filter((name) => !ONCE.includes(name));
  }
  await start(OF_ONE, 1, transports[0]);
  if (spread) return excuseOwnJobs(names);
  if (names.includes('tasks'))
    onNews({ figures: await taskFigures(effort, (trial) => onNews({ trial })) });
  if (!names.includes('replay')) return;
  onNews({ trial: 'replay' });
  if (hasAddon()) onNews({ figures: await recordingCosts(effort) });
  else console.error('inuk: replay is not measured: it needs the native addon.');
}

function excuseOwnJobs(names: Name[]): void {
  for (const name of OWN_JOBS)
    if (names.includes(name))
      console.error(`inuk: ${name} is measured only on one host, with no other launcher.`);
}

/** As one task of another launcher's. Gives whether this is the one that reports. */
async function joinIn(
  names: Name[],
  effort: number,
  flags: Flags,
  onNews: (news: News) => void,
): Promise<boolean> {
  if (flags.transport) process.env.INUK_TRANSPORT = flags.transport;
  const { runSuite } = (await import(
    ownFile('bench/suite.js').href
  )) as typeof import('../bench/suite.js');
  const isFirst = await runSuite(
    names.filter((name) => !OWN_JOBS.includes(name as 'tasks')) as JobName[],
    effort,
    onNews,
  );
  if (isFirst) excuseOwnJobs(names);
  return isFirst;
}

async function bench(given: string[], flags: Flags): Promise<void> {
  const chosen = given.flatMap((name) => ALIASES[name] ?? name);
  const names = ALL.filter((name) =>
    chosen.length > 0 ? chosen.includes(name) : !ONLY_BY_NAME.includes(name),
  );
  const effort = flags.long ? LONG_EFFORT : 1;
  const figures: Figure[] = [];
  const onNews = (news: News): void => {
    if ('trial' in news) return showProgress(`measuring ${news.trial}`);
    showProgress();
    if (!flags.json) console.log(`${figures.length > 0 ? '\n' : ''}${tableOf(news.figures)}`);
    figures.push(...news.figures);
  };
  if (flags.html) checkWritable(flags.html);
  if (!fellowTasks(process.env)) await launchAll(names, effort, flags, onNews);
  else if (!(await joinIn(names, effort, flags, onNews))) return;

  const machine = `${availableParallelism()} × ${cpus()[0]?.model.trim()}, ${type()} ${release()}, Node ${process.versions.node}`;
  if (flags.json) console.log(JSON.stringify({ machine, figures }));
  if (flags.html) writeFileSync(flags.html, pageOf(machine, figures));
}
