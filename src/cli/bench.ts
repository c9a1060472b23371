import { Argument, Command, Option } from 'commander';
import { ownFile } from '../base/places.js';
import { hasAddon } from '../kernel/addon.js';
import { launch } from '../launch/launch.js';
import { replayCosts } from './bench-replay.js';
import type { Figure } from './bench/measure.js';
import { pthreadsFigures } from './bench/pthreads.js';

const TRANSPORTS = ['shm', 'tcp', 'ws'];
const THREAD_PEERS = { pthreads: 'a C compiler, cc', piscina: 'npm install piscina' };

interface Flags {
  transport?: string;
  json?: boolean;
}

async function figuresOf(name: string, ranks: number, transport?: string): Promise<Figure[]> {
  const program = ownFile(`cli/bench/${name}.js`);
  return (await launch<Figure[]>(program, { ranks, transport }))[0];
}

/** For a benchmark of two ranks, on each transport. */
async function pair(name: string, flags: Flags): Promise<void> {
  if (!flags.json) printRow(['test', 'transport', 'style'], ['bytes', 'µs', 'spread', 'MB/s']);
  const usual = hasAddon() ? ['shm', 'tcp'] : ['ws'];
  for (const transport of flags.transport ? [flags.transport] : usual) {
    const figures = await figuresOf(name, 2, transport);
    if (name === 'pingpong' && transport === 'ws')
      figures.push(...(await figuresOf('bare-ws', 2, transport)));
    for (const figure of figures) {
      const { test, style, bytes = 0, us } = figure;
      const rate =
        figure.overlap === undefined
          ? (bytes / us).toFixed(bytes < 10 * us ? 1 : 0)
          : `R = ${figure.overlap.toFixed(2)}`;
      if (flags.json) console.log(JSON.stringify({ ...figure, transport }));
      else printRow([test, transport, style], [String(bytes), ...timeOf(figure), rate]);
    }
  }
}

async function threads(flags: Flags): Promise<void> {
  if (!flags.json) printRow(['test', 'style'], ['µs', 'spread', '× pthreads']);
  const all = [...(await figuresOf('threads', 1)), ...pthreadsFigures()];
  for (const test of new Set(all.map((figure) => figure.test))) {
    const figures = all.filter((figure) => figure.test === test);
    const peer = figures.find(({ style }) => style === 'pthreads');
    for (const figure of figures) {
      const { style, us, megabytes } = figure;
      const ratio = peer ? (us / peer.us).toFixed(2) : '';
      const memory = megabytes ? `  100,000 blocked at once, in a process of ${megabytes} MB` : '';
      if (flags.json) console.log(JSON.stringify(figure));
      else printRow([test, style], [...timeOf(figure), ratio + memory]);
    }
  }
  for (const [peer, need] of Object.entries(THREAD_PEERS)) {
    if (!all.some(({ style }) => style === peer))
      console.error(`${peer} is missing: it needs ${need}.`);
  }
}

async function replay(flags: Flags): Promise<void> {
  if (!hasAddon()) return console.error('recording is not measured: it needs the native addon.');
  if (!flags.json) console.log('recording');
  for await (const cost of replayCosts()) {
    const { test, value, unit, note } = cost;
    if (flags.json) console.log(JSON.stringify(cost));
    else console.log(`${test.padEnd(18)}${value.toFixed(2).padStart(7)} ${unit.padEnd(11)}${note}`);
  }
}

const BENCHMARKS = {
  pingpong: (flags: Flags) => pair('pingpong', flags),
  collectives: (flags: Flags) => pair('collectives', flags),
  rma: (flags: Flags) => pair('rma', flags),
  overlap: (flags: Flags) => pair('overlap', flags),
  threads,
  replay,
};
type Name = keyof typeof BENCHMARKS;

export function benchCommand(): Command {
  const all = Object.keys(BENCHMARKS) as Name[];
  return new Command('bench')
    .description('measure this machine, through the public API')
    .addArgument(new Argument('[names...]', 'what to measure; default: all').choices(all))
    .addOption(new Option('--transport <name>', 'measure only this one').choices(TRANSPORTS))
    .option('--json', 'print one JSON object to a line instead of a table')
    .addHelpText('after', '\nEach figure is the median of 9 timed batches, after a warm-up.')
    .action(async (names: Name[], flags: Flags) => {
      for (const [index, name] of (names.length > 0 ? names : all).entries()) {
        if (index > 0 && !flags.json) console.log();
        await BENCHMARKS[name](flags);
      }
    });
}

function timeOf({ us, spread }: Figure): string[] {
  return [
    us < 100 ? us.toPrecision(3) : us.toFixed(0),
    spread === undefined ? '' : `${(100 * spread).toFixed(0)}%`,
  ];
}

function printRow(labels: string[], numbers: string[]): void {
  const cells = [
    ...labels.map((cell) => cell.padEnd(10)),
    ...numbers.map((cell) => cell.padStart(11)),
  ];
  console.log(cells.join(''));
}
