import { Command } from 'commander';
import { counted } from '../base/errors.js';
import {
  DEFAULT_RUNS,
  type ExploreOptions,
  type Finding,
  ORDINARY_DELAY_MS,
  search,
} from '../launch/explore.js';
import { exitCodeOf } from '../launch/signals.js';
import { jobOptions, wholeNumber } from './flags.js';
import { showProgress } from './progress.js';

type Flags = Partial<ExploreOptions> & { nodeArg?: string[]; program?: Record<string, string> };

/** How often a progress line is printed if stderr is not a terminal. */
const LINE_EVERY_MS = 5000;

const HELP = `
Each run is recorded, with its messages, timers, I/O and locks delayed and put
in another legal order. Time is virtual, so a long delay costs little. At the
first run that throws or deadlocks, its output is printed with the command
that replays it, and the exit code is 1.

The flags may also follow the program. Put -- before the program's own:

  inuk explore -n 3 app.ts --runs 50 -- --size 10`;

export function exploreCommand(): Command {
  const command = new Command('explore')
    .description('run a program under many schedules, until one makes it fail')
    .argument('<program>', 'a .ts or .js file that calls run()')
    .argument('[args...]', "the program's arguments")
    .option('--runs <count>', `how many runs at most (default: ${DEFAULT_RUNS})`, wholeNumber(1))
    .option(
      '--seed <number>',
      'of the delays and priorities (default: a random one)',
      wholeNumber(0),
    )
    .option('--out <directory>', 'for the recording of a failure (default: inuk-failure)')
    .option(
      '--timeout <ms>',
      'after which a run counts as failed (default: 60 s, then ten times the first run)',
      wholeNumber(1),
    )
    .option(
      '--max-delay <ms>',
      'the longest that anything is held back (default: 60 s)',
      wholeNumber(1),
    )
    .option('--record-data', 'also keep the contents of messages, for inuk replay --only')
    .option('--record-order-only', 'keep no input in the recording of a failure');
  for (const option of jobOptions()) command.addOption(option);
  return command.addHelpText('after', HELP).action(explore);
}

async function explore(program: string, args: string[], flags: Flags): Promise<void> {
  const stop = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
    process.on(name, () => stop.abort(name));
  let lastLine = Date.now();
  const onRun: Flags['onRun'] = ({ runs, schedules }) => {
    const text = `${runs} of ${flags.runs ?? DEFAULT_RUNS} runs have passed, in ${counted(schedules, 'distinct schedule')}`;
    showProgress(text);
    if (process.stderr.isTTY || Date.now() - lastLine < LINE_EVERY_MS) return;
    lastLine = Date.now();
    console.error(`inuk: ${text}`);
  };
  const options = {
    ...flags,
    nodeArgs: flags.nodeArg,
    programs: flags.program,
    args,
    onRun,
    signal: stop.signal,
  };
  const found = await search(program, options)
    .catch((error: unknown) => (stop.signal.aborted ? undefined : Promise.reject(error)))
    .finally(showProgress);
  if (!found) return void (process.exitCode = exitCodeOf(stop.signal.reason));

  report(found);
}

function report({ runs, schedules, seed, timedOut, failure }: Finding): void {
  if (!failure) {
    console.log(
      `No failure in ${counted(runs, 'run')} of seed ${seed}, with ${counted(schedules, 'distinct schedule')}.`,
    );
    if (timedOut > 0)
      console.log(
        `In ${timedOut} of them a long delay caused a timeout that the program did not catch. That is no failure here.`,
      );
    return;
  }
  const { output, cause, longestHold, kept } = failure;
  process.stderr.write(output);
  console.error(`inuk: ${cause.text}`);
  process.exitCode = 1;
  if (!kept) return;
  const hold = ` It delayed a message, a timer or I/O by ${(longestHold / 1000).toPrecision(2)} s. To see whether a shorter delay does it too, use --max-delay.`;
  const facts = `Run ${runs} of seed ${seed} failed.${longestHold > ORDINARY_DELAY_MS ? hold : ''}`;
  const promise = kept.otherwise
    ? 'It is recorded, but its replay ends otherwise'
    : 'This shows it again, every time';
  console.log(`\n${facts} ${promise}:\n\n  ${kept.command}`);
  if (kept.otherwise) console.log(`\n${kept.otherwise}`);
}
