import { InvalidArgumentError, Option } from 'commander';
import { MAX_LOCAL_RANKS, MAX_THREADS } from '../base/limits.js';
import { transportChoices } from '../engine/choice.js';
import { INSPECT_PORT } from '../launch/inspect.js';

/** Makes a parser for a flag whose value is a whole number within a range. */
export function wholeNumber(least: number, most = Infinity): (text: string) => number {
  return (text) => {
    const count = /^\d+$/.test(text) ? Number(text) : -1;
    if (count >= least && count <= most) return count;
    const range = most === Infinity ? 'up' : `to ${most}`;
    throw new InvalidArgumentError(`It must be a whole number from ${least} ${range}.`);
  };
}

function rankCount(text: string): number {
  if (text === 'p') throw new InvalidArgumentError('What mpirun calls -np is -n here.');
  return wholeNumber(1, MAX_LOCAL_RANKS)(text);
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

/** Reads seconds, or a number with ms, s or m. Gives milliseconds. */
export function duration(text: string): number {
  const [, count, unit = 's'] = /^(\d+(?:\.\d+)?)(ms|s|m)?$/.exec(text) ?? [];
  if (count) return Math.round(Number(count) * { ms: 1, s: 1000, m: 60_000 }[unit]!);
  throw new InvalidArgumentError('It must be a number of seconds, or such as 500ms or 2m.');
}

type Pairs = Record<string, string>;

function variable(text: string, earlier: Pairs = {}): Pairs {
  const [, name, value = process.env[name]] = /^([^=\s]+)(?:=(.*))?$/s.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError('Write NAME or NAME=VALUE.');
  if (value === undefined) throw new InvalidArgumentError(`${name} is not set here.`);
  return { ...earlier, [name]: value };
}

function programOfRanks(text: string, earlier: Pairs = {}): Pairs {
  const [, ranks, file] = /^([^=]+)=(.+)$/s.exec(text) ?? [];
  if (!file)
    throw new InvalidArgumentError('Write RANKS=FILE, as in 0=master.ts or 1-3=worker.ts.');
  if (ranks in earlier) throw new InvalidArgumentError(`${ranks} has a program already.`);
  return { ...earlier, [ranks]: file };
}

export function tagOutputOption(): Option {
  return new Option('--tag-output', 'start each line of output with its rank');
}

export function nodeArgOption(): Option {
  return new Option(
    '--node-arg <flag>',
    "a flag for each rank's Node, as in --node-arg=--trace-gc; may be repeated",
  ).argParser(repeated);
}

export function inspectOption(): Option {
  return new Option('--inspect <rank>', 'wait for a debugger on that rank').argParser(
    wholeNumber(0),
  );
}

export function inspectPortOption(): Option {
  return new Option('--inspect-port <port>', 'where it listens; 0 picks a port')
    .argParser(wholeNumber(0, 65535))
    .default(INSPECT_PORT);
}

export function hostOptions(): Option[] {
  return [
    new Option(
      '--hosts <list>',
      "where to start them, as in a:4,b:4 (default: the batch job's hosts, or here)",
    ),
    new Option('--hostfile <file>', 'the same from a file, as for Open MPI or MPICH'),
    new Option('--rsh <command>', 'what reaches another host (default: ssh)'),
    new Option('--interface <name>', 'the interface or network to use between hosts'),
  ];
}

export function traceOption(): Option {
  return new Option(
    '--trace <file>',
    'write a timeline: .html to look at, .json for Perfetto, or .paje',
  );
}

/** The flags that `run` and `explore` share. */
export function jobOptions(): Option[] {
  return [
    new Option(
      '-n, --ranks <count>',
      'how many ranks to start (default: one for each slot of the hosts, or 1)',
    ).argParser(rankCount),
    new Option(
      '--threads <count>',
      "how many spawned threads run at once on each rank (default: the rank's share of the CPUs)",
    ).argParser(wholeNumber(1, MAX_THREADS)),
    new Option(
      '--transport <name>',
      'how ranks reach each other; auto is shared memory within a host, and a hardware fabric or else TCP between',
    ).choices(transportChoices()),
    new Option(
      '--program <ranks=file>',
      'another program for some ranks, as in 0=master.ts; may be repeated',
    ).argParser(programOfRanks),
    new Option(
      '--env <name[=value]>',
      'set a variable in every rank, on any host; may be repeated',
    ).argParser(variable),
    tagOutputOption(),
    nodeArgOption(),
  ];
}
