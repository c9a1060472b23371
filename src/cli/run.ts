import { fstatSync } from 'node:fs';
import { Command, InvalidArgumentError, Option } from 'commander';
import { MAX_LOCAL_RANKS, MOST_THREADS } from '../base/limits.js';
import { makePlan } from '../launch/plan.js';
import { exitCodeOf, Supervisor } from '../launch/supervisor.js';
import { TRANSPORT_CHOICES } from '../transport/bootstrap.js';

interface Flags {
  ranks: number;
  threads?: number;
  transport?: string;
  tagOutput?: boolean;
  nodeArg?: string[];
}

const HELP = `
Flags go before the program; whatever follows the program is its own.

Examples:
  inuk run -n 4 app.ts                   four ranks on this host
  inuk run -n 2 app.js --size 1000       arguments for the program
  inuk run -n 4 --transport tcp --tag-output app.ts

Lines from different ranks never mix, and stdin goes to rank 0. When a rank
throws, exits early or is killed, the whole job ends and the cause is printed
once. The exit code is that rank's, or 2 for a mistake in the command.`;

function upTo(most: number): (text: string) => number {
  return (text) => {
    const count = /^\d+$/.test(text) ? Number(text) : 0;
    if (count >= 1 && count <= most) return count;
    throw new InvalidArgumentError(`It must be a whole number from 1 to ${most}.`);
  };
}

export function runCommand(): Command {
  return new Command('run')
    .description('run a program on several ranks')
    .argument('<program>', 'a .ts or .js file that calls run()')
    .argument('[args...]', "the program's arguments")
    .option('-n, --ranks <count>', 'how many ranks to start', upTo(MAX_LOCAL_RANKS), 1)
    .option(
      '--threads <count>',
      "how many spawned threads run at once on each rank (default: the rank's share of the CPUs)",
      upTo(MOST_THREADS),
    )
    .addOption(
      new Option('--transport <name>', 'how ranks reach each other; auto is shared memory').choices(
        TRANSPORT_CHOICES,
      ),
    )
    .option('--tag-output', 'start each line of output with its rank')
    .option(
      '--node-arg <flag>',
      "a flag for each rank's Node, as in --node-arg=--cpu-prof; may be repeated",
      (flag, earlier: string[] = []) => [...earlier, flag],
    )
    .passThroughOptions()
    .addHelpText('after', HELP)
    .action(runJob);
}

async function runJob(program: string, args: string[], flags: Flags): Promise<void> {
  // Two streams could cut each other's lines in a file that they share.
  const [out, err] = [fstatSync(1), fstatSync(2)];
  const stderr = out.dev === err.dev && out.ino === err.ino ? process.stdout : process.stderr;
  const plan = makePlan(program, { ...flags, nodeArgs: flags.nodeArg, args, stderr });
  const supervisor = new Supervisor(plan, true);
  const stop = (signal: NodeJS.Signals, text: string): void =>
    supervisor.stop({ kind: 'stopped', text, exitCode: exitCodeOf(signal) });
  process.on('SIGINT', () => supervisor.interrupt());
  process.on('SIGTSTP', () => {
    supervisor.signalAll('SIGSTOP');
    process.kill(process.pid, 'SIGSTOP');
  });
  process.on('SIGCONT', () => supervisor.signalAll('SIGCONT'));
  for (const signal of ['SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => stop(signal, `stopped by ${signal}.`));
  }
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', ({ code, message }: NodeJS.ErrnoException) => {
      // A reader that has seen enough, such as head, needs no comment.
      if (code === 'EPIPE') stop('SIGPIPE', '');
      else supervisor.stop({ kind: 'stopped', text: `output failed: ${message}`, exitCode: 1 });
      process.exitCode ||= code === 'EPIPE' ? exitCodeOf('SIGPIPE') : 1;
    });
  }

  const { cause } = await supervisor.outcome;
  if (cause?.text) stderr.write(`inuk: ${cause.text}\n`);
  if (cause) process.exitCode = cause.exitCode;
}
