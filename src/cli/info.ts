import { relative } from 'node:path';
import { Command } from 'commander';
import { counted } from '../base/errors.js';
import { type RecordedInputs, inputsIn } from '../replay/inputs.js';
import { openRecording } from '../replay/opening.js';
import type { RunEnding } from '../replay/recording.js';
import { type RankSummary, summarize } from '../replay/summary.js';

const MAX_NAMES = 20;
const COLUMNS: [title: string, field: keyof RankSummary][] = [
  ['rank', 'rank'],
  ['host', 'host'],
  ['threads', 'threads'],
  ['time', 'time'],
  ['events', 'events'],
  ['sent', 'sent'],
  ['received', 'received'],
  ['collectives', 'collectives'],
  ['log bytes', 'logBytes'],
  ['data bytes', 'dataBytes'],
];

export function infoCommand(): Command {
  return new Command('info')
    .description('check a recording, and say what it holds')
    .argument('<directory>', 'a recording, from inuk run --record')
    .option('--json', 'print it as one JSON object')
    .action(show);
}

function endingText(ending: RunEnding | undefined): string {
  if (!ending) return 'How it ended is not known: its launcher was killed, or was not inuk';
  if (!ending.cause) return 'It succeeded';
  const { exitCode, text } = ending.cause;
  return `It ended with exit code ${exitCode}: ${text.split('\n').slice(0, 2).join(' ')}`;
}

function show(given: string, flags: { json?: boolean }): void {
  const { directory, manifest, ending } = openRecording(given, true);
  const { format, node, date, cwd, program, args } = manifest;
  const ranks = Array.from({ length: manifest.ranks }, (_, rank) => summarize(directory, rank));
  const inputs = inputsIn(
    directory,
    ranks.map(({ rank }) => rank),
  );
  if (flags.json) {
    const end = ending && { exitCode: ending.cause?.exitCode ?? 0, text: ending.cause?.text };
    return console.log(
      JSON.stringify({ format, node, date, cwd, program, args, end, ranks, inputs }),
    );
  }
  const transports = [...new Set(ranks.flatMap((rank) => rank.transports ?? []))].join(' and ');
  console.log(
    [
      `${[relative(cwd, program), ...args].join(' ')}, in ${cwd}`,
      `${counted(ranks.length, 'rank')}${transports && ` over ${transports}`}; recorded ${date} with Node ${node}, in format ${format}`,
      endingText(ending),
      '',
    ].join('\n'),
  );
  const columns = COLUMNS.filter(([, field]) => field !== 'dataBytes' || manifest.hasData).map(
    ([title, field]) => [title, ...ranks.map((rank) => String(rank[field] ?? '?'))],
  );
  const widths = columns.map((cells) => Math.max(...cells.map((cell) => cell.length)));
  for (let row = 0; row <= ranks.length; row++)
    console.log(columns.map((cells, column) => cells[row].padStart(widths[column])).join('  '));
  console.log(`\n${inputsText(inputs, manifest.hasInputs === true)}`);
}

function inputsText(inputs: RecordedInputs, hasInputs: boolean): string {
  const lines = Object.entries(inputs).flatMap(([kind, names]: [string, string[]]) => {
    const more =
      names.length > MAX_NAMES ? `, and ${names.length - MAX_NAMES} more (see --json)` : '';
    return names.length > 0 ? `  ${kind}: ${names.slice(0, MAX_NAMES).join(', ')}${more}` : [];
  });
  const title = hasInputs
    ? `It holds what the program read, which may include secrets${lines.length > 0 ? ':' : '.'}`
    : 'It holds the order of events. A replay does the I/O again.';
  return [title, ...lines].join('\n');
}
