// Runs `inuk bench` and its peers in turns, and prints the median of each and their ratio.
//
//   npm run bench:peers -- [--rounds N] [--only PATTERN] [--plots FOLDER] [--out FILE.json]
//
// The file of `--out` has every round.
import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { median, rounded } from '../src/bench/figure.ts';
import { describeBusy } from '../src/bench/load.ts';
import { firstMessagesPlot } from '../src/bench/page.ts';
import { barPlot } from '../src/bench/plot.ts';
import { COLD_ROWS, WARM_ROWS } from './peers/rows.js';
import { ours, PEERS } from './peers/sides.js';
import { measurePools, POOL_ROWS } from './pools/measure.js';

const BENCHMARK_OF = { object: 'pingpong', plain: 'pingpong', put: 'rma', spawn: 'threads' };

const { values: flags } = parseArgs({
  options: {
    rounds: { type: 'string', default: '5' },
    only: { type: 'string', default: '' },
    plots: { type: 'string' },
    out: { type: 'string' },
  },
});
const [plots, out] = [flags.plots, flags.out].map((path) => path && resolve(path));
process.chdir(join(import.meta.dirname, '..'));

const busy = [];
const missing = new Set();
const isWanted = (state) => (row) => RegExp(flags.only).test(`${state}, ${row.label}, ${row.peer}`);

function figuresOf(args) {
  const report = ours(args);
  busy.push(...report.busy);
  return report.figures;
}

/** `inuk bench` itself runs these in turns with their twins. */
function measureCold() {
  const wanted = COLD_ROWS.filter(isWanted('cold'));
  const names = [...new Set(wanted.map(({ benchmark }) => benchmark))];
  const figures = names.length > 0 ? figuresOf(['--rounds', flags.rounds, ...names]) : [];
  const rows = wanted.flatMap((row) => {
    const seriesOf = (style) =>
      figures.find((figure) => figure.test === row.test && figure.style === style)?.series;
    const [own, other] = [seriesOf(row.style), seriesOf(row.peer)];
    if (!other) missing.add(row.peer === 'C' ? 'Open MPI' : row.peer);
    return other ? { ...row, own, other } : [];
  });
  return { rows, first: figures.filter(({ benchmark }) => benchmark === 'first') };
}

function takeTurns(transport, rows) {
  const names = new Set(rows.map(({ test }) => BENCHMARK_OF[test] ?? test));
  const figures = figuresOf([
    ...(transport === 'self' ? [] : ['--transport', transport]),
    ...names,
  ]);
  const theirs = {};
  for (const row of rows) {
    const find = (list, test, style) =>
      list.find(
        (figure) =>
          figure.test === test &&
          (figure.bytes || undefined) === row.bytes &&
          (style === undefined || figure.style === style),
      ).us;
    theirs[row.peer] ??= PEERS[row.peer].run(transport, figures);
    row.own.push(find(figures, row.test, row.style));
    // MPI has only one way to send an array.
    row.other.push(find(theirs[row.peer], row.test === 'plain' ? 'pingpong' : row.test));
  }
}

function measureWarm() {
  const wanted = WARM_ROWS.filter(isWanted('warm'));
  for (const peer of new Set(wanted.map((row) => row.peer)))
    if (!PEERS[peer].isThere()) missing.add(peer);
  const rows = wanted
    .filter(({ peer }) => !missing.has(peer))
    .map((row) => ({ ...row, own: [], other: [] }));
  for (let round = 1; rows.length > 0 && round <= Number(flags.rounds); round++) {
    console.error(`warm round ${round} of ${flags.rounds}`);
    for (const transport of new Set(rows.map((row) => row.transport)))
      takeTurns(
        transport,
        rows.filter((row) => row.transport === transport),
      );
  }
  return rows;
}

const ratioOf = ({ own, other }) => median(own) / median(other);

function verdictOn(row) {
  if (row.limit) return `${row.limit} ${row.unit}${median(row.own) > row.limit ? ' (short)' : ''}`;
  return row.target ? `${row.target}×${ratioOf(row) > row.target ? ' (short)' : ''}` : '';
}

function print(heading, rows) {
  if (rows.length === 0) return;
  const cells = rows.map((row) => {
    const ratios = row.own.map((own, round) => own / row.other[round]);
    const [low, high] = [Math.min(...ratios), Math.max(...ratios)].map((each) =>
      Number(each.toPrecision(2)),
    );
    const [own, other] = [row.own, row.other].map((all) => `${rounded(median(all))} ${row.unit}`);
    const ratio = `${Number(ratioOf(row).toPrecision(2))}×`;
    return [row.label, own, row.peer, other, ratio, `${low} to ${high}`, verdictOn(row)];
  });
  const head = [heading, 'Ours', 'Peer', 'Theirs', 'Ratio', 'By round', 'Target'];
  const widths = head.map((title, i) =>
    Math.max(title.length, ...cells.map((row) => row[i].length)),
  );
  for (const row of [head, widths.map((width) => '-'.repeat(width)), ...cells])
    console.log(`| ${row.map((cell, i) => cell.padEnd(widths[i])).join(' | ')} |`);
  console.log();
}

function savePlot(name, svg) {
  const opaque = svg.replace('\n', '\n<rect width="100%" height="100%" fill="white"/>\n');
  writeFileSync(join(plots, name), `${opaque}\n`);
}

const cold = measureCold();
const pools = measurePools(POOL_ROWS.filter(isWanted('pools')), Number(flags.rounds), missing);
const warm = measureWarm();
print('Cold', cold.rows);
print('Pools, cold', pools);
print('Warm', warm);
for (const peer of missing) console.log(`${peer} is missing: it needs ${PEERS[peer].need}`);
for (const each of busy) console.log(describeBusy(each));
if (out)
  writeFileSync(
    out,
    `${JSON.stringify({ cold: cold.rows, first: cold.first, pools, warm, busy })}\n`,
  );
if (plots && cold.first.length > 0) savePlot('first-messages.svg', firstMessagesPlot(cold.first));
if (plots && warm.length > 0) {
  const bars = warm.map((row) => [`${row.label} / ${row.peer}`, ratioOf(row)]);
  savePlot('peers.svg', barPlot(bars, '×', 1));
}
