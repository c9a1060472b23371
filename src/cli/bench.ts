import { Argument, Command, Option } from 'commander';
import { launch } from '../index.js';
import type { Figure } from './bench/measure.js';

const BENCHMARKS = ['pingpong'];
const TRANSPORTS = ['shm', 'tcp'];

interface Row extends Figure {
  readonly transport: string;
}

export function benchCommand(): Command {
  return new Command('bench')
    .description('measure this machine, through the public API')
    .addArgument(new Argument('[names...]', 'what to measure; default: all').choices(BENCHMARKS))
    .addOption(new Option('--transport <name>', 'measure only this one').choices(TRANSPORTS))
    .option('--json', 'print one JSON object to a line instead of a table')
    .addHelpText('after', '\nEach figure is the median of 9 timed batches, after a warm-up.')
    .action(bench);
}

async function bench(
  names: string[],
  flags: { transport?: string; json?: boolean },
): Promise<void> {
  if (!flags.json) console.log(line('test', 'transport', 'style', 'bytes', 'µs', 'spread', 'MB/s'));
  for (const name of names.length > 0 ? names : BENCHMARKS) {
    for (const transport of flags.transport ? [flags.transport] : TRANSPORTS) {
      const program = new URL(`bench/${name}.js`, import.meta.url);
      const [figures] = await launch<Figure[]>(program, { ranks: 2, transport });
      for (const figure of figures) {
        const row = { ...figure, transport };
        console.log(flags.json ? JSON.stringify(row) : format(row));
      }
    }
  }
}

function format({ test, transport, style, bytes, us, spread }: Row): string {
  const time = us.toFixed(us < 100 ? 2 : 0);
  const rate = (bytes / us).toFixed(bytes < 10 * us ? 1 : 0);
  return line(test, transport, style, String(bytes), time, `${(100 * spread).toFixed(0)}%`, rate);
}

function line(...cells: string[]): string {
  return cells.map((cell, column) => (column < 3 ? cell.padEnd(10) : cell.padStart(9))).join('');
}
