import { hostname } from 'node:os';
import { Command } from 'commander';
import { invalid } from '../base/errors.js';
import { MAX_LOCAL_RANKS } from '../base/limits.js';
import { checkPortIsFree, withInspector } from '../launch/inspect.js';
import { makePlan, placeRanks, type PlanOptions } from '../launch/plan.js';
import {
  duration,
  hostOptions,
  inspectOption,
  inspectPortOption,
  jobOptions,
  repeated,
  traceOption,
  wholeNumber,
} from './flags.js';
import { errorStream, runInForeground } from './foreground.js';

type Flags = PlanOptions & {
  nodeArg?: string[];
  program?: Record<string, string>;
  dryRun?: boolean;
  inspect?: number;
  inspectPort: number;
  cpuProf?: boolean;
};

const HELP = `
Flags go before the program; whatever follows the program is its own.

Examples:
  inuk run -n 4 app.ts                   four ranks on this host
  inuk run -n 2 app.js --size 1000       arguments for the program
  inuk run -n 4 --transport tcp --tag-output app.ts
  inuk run --hosts a:4,b:4 app.ts        eight ranks, by ssh
  inuk run -n 4 --program 0=master.ts worker.ts
  inuk run -n 3 --remote 1 app.ts        and a fourth in a browser
  inuk run -n 4 --record rec app.ts      and then: inuk replay rec

Lines from different ranks never mix, and stdin goes to rank 0. When a rank
throws, exits early or is killed, the whole job ends and the cause is printed
once. The exit code is that rank's, or 2 for a mistake in the command.
Signals are passed on to the ranks. SIGUSR2 prints what each is waiting for.`;

export function runCommand(): Command {
  const command = new Command('run')
    .description('run a program on several ranks')
    .argument('[program]', 'a .ts or .js file that calls run()')
    .argument('[args...]', "the program's arguments");
  for (const option of [...jobOptions(), ...hostOptions()]) command.addOption(option);
  return command
    .option(
      '--remote <count>',
      'that many more ranks join by a link: browser tabs, or Node processes elsewhere',
      wholeNumber(0, MAX_LOCAL_RANKS),
    )
    .option('--listen <address>', 'where they connect, as HOST:PORT (default: 127.0.0.1, any port)')
    .option('--cert <file>', 'a certificate, to serve them https and wss')
    .option('--key <file>', 'its key')
    .option('--origin <site>', 'a site whose pages may join; may be repeated', repeated)
    .option('--stage', 'copy the project to the hosts, which then need no shared file system')
    .option(
      '--grace <seconds>',
      'how long ranks may go on after SIGTERM, before they are killed (default: 30)',
      duration,
    )
    .option('--dry-run', 'print the host of each rank, and start nothing')
    .option('--record <directory>', 'record the run there, for inuk replay')
    .option('--record-data', 'also keep the contents of messages, for inuk replay --only')
    .option(
      '--record-order-only',
      'keep the order of events but no input; a replay does the I/O again',
    )
    .addOption(traceOption())
    .addOption(inspectOption())
    .addOption(inspectPortOption())
    .option('--cpu-prof', 'write a CPU profile of each thread, named by rank and thread')
    .passThroughOptions()
    .addHelpText('after', HELP)
    .action(runJob);
}

/**
 * Finds -n or --record among the program's arguments. The job would run without them, but not as
 * the user meant.
 */
function misplacedFlag(args: string[], { ranks, record }: Flags): string | undefined {
  const own = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
  return own.find(
    (arg) =>
      (!ranks && /^(-n\d*$|--ranks(=|$))/.test(arg)) || (!record && /^--record(=|$)/.test(arg)),
  );
}

async function runJob(
  named: string | undefined,
  args: string[],
  flags: Flags,
  command: Command,
): Promise<void> {
  const programs = flags.program;
  const program =
    named ??
    Object.values(programs ?? {})[0] ??
    command.error("error: missing required argument 'program'");
  const flag = misplacedFlag(args, flags);
  if (flag)
    console.error(
      `inuk: ${flag} follows ${program}, which is given it. Flags for inuk go before the program.`,
    );
  if (flags.dryRun) {
    const { ranks, spread } = placeRanks(flags);
    for (let rank = 0; rank < ranks; rank++) {
      const isRemote = rank >= ranks - (flags.remote ?? 0);
      console.log(`${rank} ${isRemote ? `remote-${rank}` : (spread?.hosts[rank] ?? hostname())}`);
    }
    return;
  }
  const { inspect, inspectPort, cpuProf, nodeArg = [] } = flags;
  if (inspect !== undefined) await checkInspected(inspect, flags);
  const nodeArgs = cpuProf ? [...nodeArg, '--cpu-prof'] : nodeArg;
  const plan = makePlan(program, {
    ...flags,
    programs,
    hasOnlyPrograms: named === undefined,
    nodeArgs,
    args,
    stderr: errorStream(),
  });
  return runInForeground(withInspector(plan, inspect, inspectPort));
}

async function checkInspected(rank: number, flags: Flags): Promise<void> {
  const { ranks, spread } = placeRanks(flags);
  const last = ranks - (flags.remote ?? 0) - 1;
  if (rank > last) throw invalid('--inspect', `a rank that inuk starts, from 0 to ${last}`, rank);
  if (!spread || spread.isHere(rank)) await checkPortIsFree(flags.inspectPort);
}
