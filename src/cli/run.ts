import { Command, Option } from 'commander';
import { MAX_LOCAL_RANKS, MOST_THREADS } from '../base/limits.js';
import { makePlan } from '../launch/plan.js';
import { TRANSPORT_CHOICES } from '../transport/bootstrap.js';
import { nodeArgOption, tagOutputOption, wholeNumber } from './flags.js';
import { errorStream, runInForeground } from './foreground.js';

interface Flags {
  ranks: number;
  threads?: number;
  transport?: string;
  record?: string;
  recordData?: boolean;
  tagOutput?: boolean;
  nodeArg?: string[];
}

const HELP = `
Flags go before the program; whatever follows the program is its own.

Examples:
  inuk run -n 4 app.ts                   four ranks on this host
  inuk run -n 2 app.js --size 1000       arguments for the program
  inuk run -n 4 --transport tcp --tag-output app.ts
  inuk run -n 4 --record rec app.ts      and then: inuk replay rec

Lines from different ranks never mix, and stdin goes to rank 0. When a rank
throws, exits early or is killed, the whole job ends and the cause is printed
once. The exit code is that rank's, or 2 for a mistake in the command.`;

export function runCommand(): Command {
  return new Command('run')
    .description('run a program on several ranks')
    .argument('<program>', 'a .ts or .js file that calls run()')
    .argument('[args...]', "the program's arguments")
    .option('-n, --ranks <count>', 'how many ranks to start', wholeNumber(1, MAX_LOCAL_RANKS), 1)
    .option(
      '--threads <count>',
      "how many spawned threads run at once on each rank (default: the rank's share of the CPUs)",
      wholeNumber(1, MOST_THREADS),
    )
    .addOption(
      new Option('--transport <name>', 'how ranks reach each other; auto is shared memory').choices(
        TRANSPORT_CHOICES,
      ),
    )
    .option('--record <directory>', 'record the run there, for inuk replay')
    .option('--record-data', 'also keep the contents of messages, for inuk replay --only')
    .addOption(tagOutputOption())
    .addOption(nodeArgOption())
    .passThroughOptions()
    .addHelpText('after', HELP)
    .action(runJob);
}

function runJob(program: string, args: string[], flags: Flags): Promise<void> {
  const stderr = errorStream();
  return runInForeground(makePlan(program, { ...flags, nodeArgs: flags.nodeArg, args, stderr }));
}
