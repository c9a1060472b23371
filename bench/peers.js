// Runs `inuk bench` and its peers in turns, and prints the median of each and of their ratio.
//
//   npm run bench:peers -- [--rounds N] [--only PATTERN] [--plot FILE.svg]
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { median, rounded } from '../src/bench/figure.ts';
import { barPlot } from '../src/bench/plot.ts';
import { ROWS } from './peers/rows.js';
import { ours, PEERS } from './peers/sides.js';

process.chdir(join(import.meta.dirname, '..'));

const BENCHMARK_OF = { object: 'pingpong', put: 'rma', spawn: 'threads' };
// A virtual machine's two cores sometimes share a cache. Open MPI's 8 B is then far quicker than this.
const CLOSE_BELOW_US = 0.25;

const { values: flags } = parseArgs({
  options: {
    rounds: { type: 'string', default: '5' },
    only: { type: 'string', default: '' },
    plot: { type: 'string' },
  },
});
const titleOf = ({ transport, label }) =>
  ['start', 'self'].includes(transport) ? label : `${transport}, ${label}`;
const wanted = ROWS.filter((row) => RegExp(flags.only).test(`${titleOf(row)}, ${row.peer}`));
const missing = [...new Set(wanted.map(({ peer }) => peer))].filter(
  (peer) => !PEERS[peer].isThere(),
);
const rows = wanted
  .filter(({ peer }) => !missing.includes(peer))
  .map((row) => ({ ...row, samples: [] }));

function takeTurns(transport) {
  const own = rows.filter((row) => row.transport === transport);
  const hasMpi = own.some(({ peer }) => peer === 'Open MPI');
  const theirs = { 'Open MPI': hasMpi ? PEERS['Open MPI'].run(transport) : [] };
  const figures = ours(transport, [...new Set(own.map(({ test }) => BENCHMARK_OF[test] ?? test))]);
  const isClose = transport === 'shm' && theirs['Open MPI'][0]?.us < CLOSE_BELOW_US;
  for (const { peer, test, style, bytes, samples } of own) {
    const matches = (figure) => figure.test === test && (figure.bytes || undefined) === bytes;
    const other = (theirs[peer] ??= PEERS[peer].run(transport, figures)).find(matches).us;
    const { us } = figures.find((figure) => matches(figure) && figure.style === style);
    samples.push({ us, other, isClose });
  }
}

function summaries(isClose) {
  return rows.flatMap((row) => {
    const samples = row.samples.filter((sample) => sample.isClose === isClose);
    const of = (pick) => median(samples.map(pick));
    if (samples.length === 0) return [];
    return {
      ...row,
      rounds: samples.length,
      us: of(({ us }) => us),
      other: of(({ other }) => other),
      ratio: of(({ us, other }) => us / other),
    };
  });
}

function print(heading, list) {
  if (list.length === 0) return;
  const cells = list.map((row) => [
    titleOf(row),
    rounded(row.us),
    row.peer,
    rounded(row.other),
    row.ratio.toPrecision(row.ratio < 1 ? 2 : 3),
    row.must
      ? `${row.must}${row.goal ? `, then ${row.goal}` : ''}${row.ratio > row.must ? ' (short)' : ''}`
      : '',
    String(row.rounds),
  ]);
  const head = [heading, 'Ours, µs', 'Peer', 'Peer, µs', 'Ratio', 'Target', 'Rounds'];
  const widths = head.map((title, i) =>
    Math.max(title.length, ...cells.map((row) => row[i].length)),
  );
  for (const row of [head, widths.map((width) => '-'.repeat(width)), ...cells])
    console.log(`| ${row.map((cell, i) => cell.padEnd(widths[i])).join(' | ')} |`);
  console.log();
}

for (let round = 1; round <= Number(flags.rounds); round++) {
  console.error(`round ${round} of ${flags.rounds}`);
  for (const transport of new Set(rows.map((row) => row.transport))) takeTurns(transport);
}
print('Test', summaries(false));
print('With the cores close', summaries(true));
for (const peer of missing) console.log(`${peer} is missing: it needs ${PEERS[peer].need}`);
if (flags.plot) {
  const bars = summaries(false).map((row) => [`${titleOf(row)} / ${row.peer}`, row.ratio]);
  writeFileSync(
    flags.plot,
    `${barPlot(bars, '×', 1).replace('\n', '\n<rect width="100%" height="100%" fill="white"/>\n')}\n`,
  );
}
