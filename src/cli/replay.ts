import { Command } from 'commander';
import { planReplay, type ReplayOptions } from '../launch/replay.js';
import {
  inspectOption,
  inspectPortOption,
  nodeArgOption,
  tagOutputOption,
  traceOption,
  wholeNumber,
} from './flags.js';
import { errorStream, runInForeground } from './foreground.js';

const HELP = `
Examples:
  inuk run -n 4 --record rec app.ts      make a recording
  inuk replay rec                        the same run again
  inuk replay rec --inspect 2            with a debugger on rank 2
  inuk replay rec --until 5000           up to a logical time; see inuk info

The exit code is the recorded run's, or 3 if the program leaves the recording.`;

export function replayCommand(): Command {
  return new Command('replay')
    .description('run a recorded job again, in the same order, on this host')
    .argument('<directory>', 'a recording, from inuk run --record')
    .addOption(inspectOption())
    .addOption(inspectPortOption())
    .option(
      '--until <time>',
      'stop at that Lamport time, and say what each rank is doing',
      wholeNumber(0),
    )
    .option('--only <rank>', 'replay that rank alone; needs --record-data', wholeNumber(0))
    .option(
      '--delays <seed>',
      'slow the threads down at random, which must change nothing',
      wholeNumber(0),
    )
    .option('--overwrite', 'write every file again, and not only those that are missing')
    .option('--cwd <directory>', 'where the program is now, if it has moved')
    .addOption(traceOption())
    .addOption(tagOutputOption())
    .addOption(nodeArgOption())
    .addHelpText('after', HELP)
    .action(async (directory: string, flags: ReplayOptions & { nodeArg?: string[] }) =>
      runInForeground(
        await planReplay(directory, { ...flags, nodeArgs: flags.nodeArg, stderr: errorStream() }),
      ),
    );
}
