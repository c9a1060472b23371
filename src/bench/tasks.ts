// The examples of inuktitut/tasks, each in turns with its plain sequential code.
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { ownFile } from '../base/places.js';
import { launch } from '../launch/launch.js';
import { type Figure, median } from './figure.js';

const EXAMPLES = ['uts', 'cholesky', 'pi', 'queens'];
const LAYOUTS = {
  'one core': { ranks: 1, threads: 1 },
  'two ranks': { ranks: 2, threads: 1 },
  'two threads': { ranks: 1, threads: 2 },
};

async function outputOf(
  name: string,
  layout: { ranks: number; threads: number },
  args: string[],
): Promise<string> {
  const stdout = new PassThrough();
  const output = text(stdout);
  await launch(ownFile(`examples/${name}.js`), { ...layout, args, stdout });
  stdout.end();
  return output;
}

function numbersIn(output: string, pattern: RegExp): number[] {
  return [...output.matchAll(pattern)].map(([, digits]) => Number(digits));
}

/** A first run with tasks, which starts the threads and has the code compiled, is not counted. */
export async function taskFigures(
  effort: number,
  onTrial: (name: string) => void,
): Promise<Figure[]> {
  const ways = [
    'tasks',
    ...Array.from({ length: Math.min(effort, 3) }, () => ['plain', 'tasks']).flat(),
  ];
  const figures: Figure[] = [];
  for (const test of EXAMPLES) {
    for (const [style, layout] of Object.entries(LAYOUTS)) {
      onTrial(`${test} on ${style}`);
      const output = await outputOf(test, layout, ways);
      const plain = median(numbersIn(output, /^plain: (\d+)/gm));
      const [time, steals] = [/^tasks: (\d+)/gm, /^tasks: .* (\d+) steals/gm].map((pattern) =>
        median(numbersIn(output, pattern).slice(1)),
      );
      figures.push({
        test,
        style,
        value: plain / time,
        unit: '× as fast',
        note: `${time} ms, ${plain} plain; ${steals} steals`,
      });
    }
  }
  const output = await outputOf('fibonacci', LAYOUTS['one core'], []);
  const [[tasks], [time]] = [numbersIn(output, /(\d+) tasks/g), numbersIn(output, /(\d+) ms/g)];
  figures.push({
    test: 'fibonacci',
    style: 'one core',
    us: (1000 * time) / tasks,
    note: 'a fork, and its run',
  });
  return figures.map((figure) => ({ benchmark: 'tasks', transport: 'shm', ranks: 2, ...figure }));
}
