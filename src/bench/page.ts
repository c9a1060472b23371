// Figures as one page, which needs no other file.
import { escapeHtml } from '../base/html.js';
import { type Figure, type Point, sizeOf } from './figure.js';
import { DESCRIPTIONS, type Name } from './names.js';
import { type Busy, describeBusy } from './load.js';
import { barPlot, linePlot } from './plot.js';
import { cellsOf, COLUMNS, stateOf } from './table.js';

function seriesOf(
  figures: readonly Figure[],
  points: (figure: Figure) => readonly Point[],
): Map<string, Point[]> {
  const series = new Map<string, Point[]>();
  for (const figure of figures) {
    const name = `${figure.transport}, ${figure.style}`;
    series.set(name, [...(series.get(name) ?? []), ...points(figure)]);
  }
  return series;
}

/** Plots the benchmark `first`: the time of an operation, by how many rounds have passed. */
export function firstMessagesPlot(figures: readonly Figure[]): string {
  const series = new Map(
    figures.map(({ test, style, points }) => [test === 'pingpong' ? style : test, points!]),
  );
  return linePlot(series, { title: 'rounds passed', isLog: true }, { title: 'µs', isLog: true });
}

function plotsOf(name: Name, figures: readonly Figure[]): string[] {
  if (name === 'first') return [firstMessagesPlot(figures)];
  if (stateOf(name) === 'cold') {
    const bars = figures.map(({ test, style, value }) => [`${test}, ${style}`, value!] as const);
    return [barPlot(bars, 'ms')];
  }
  if (name === 'overlap') {
    return [...new Set(figures.map(({ transport }) => transport))].map((transport) => {
      const series = seriesOf(
        figures.filter((each) => each.transport === transport),
        ({ points }) => points!,
      );
      return linePlot(series, { title: 'computing, µs' }, { title: 'computing and transfer, µs' });
    });
  }
  const timed = figures.filter(({ us }) => us !== undefined);
  if (name !== 'pingpong') {
    const label = (figure: Figure): string =>
      [figure.transport, ...cellsOf(figure).slice(0, 3)]
        .filter((word) => word && word !== name && word !== 'self')
        .join(', ');
    return timed.length > 1
      ? [
          barPlot(
            timed.map((figure) => [label(figure), figure.us!]),
            'µs',
          ),
        ]
      : [];
  }
  const sized = timed.filter(({ bytes }) => bytes);
  const ticks = [8, 1 << 10, 1 << 16, 4 << 20].map((bytes) => [bytes, sizeOf(bytes)] as const);
  const size = { title: 'size', isLog: true, ticks };
  return [
    linePlot(
      seriesOf(sized, ({ bytes, us }) => [[bytes!, us!]]),
      size,
      { title: 'µs', isLog: true },
    ),
    linePlot(
      seriesOf(sized, ({ bytes, us }) => [[bytes!, bytes! / us!]]),
      size,
      { title: 'MB/s' },
    ),
  ];
}

function row(tag: string, cells: string[]): string {
  return `<tr>${cells.map((cell) => `<${tag}>${escapeHtml(cell)}</${tag}>`).join('')}</tr>`;
}

export function pageOf(machine: string, figures: readonly Figure[], busy: readonly Busy[]): string {
  const sections = [...new Set(figures.map(({ benchmark }) => benchmark as Name))].map((name) => {
    const own = figures.filter(({ benchmark }) => benchmark === name);
    const rows = own.map((figure) =>
      row('td', [figure.transport!, String(figure.ranks), ...cellsOf(figure)]),
    );
    return `<h2>${name} <small>${stateOf(name)}: ${escapeHtml(DESCRIPTIONS[name])}</small></h2>
${plotsOf(name, own).join('\n')}
<table>${row('th', ['transport', 'ranks', ...COLUMNS])}\n${rows.join('\n')}</table>`;
  });
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>inuk bench</title>
<style>
  :root { color-scheme: light dark; font: 15px system-ui, sans-serif }
  body { max-width: 82rem; margin: 2rem auto; padding: 0 1rem }
  h2 { margin-top: 2.5rem }
  small { font-size: 0.9rem; font-weight: normal; opacity: 0.75 }
  svg { max-width: 100% }
  table { margin-top: 1rem; border-collapse: collapse; font-variant-numeric: tabular-nums }
  th, td { padding: 0.15rem 0.7rem; border-bottom: 1px solid #8883; text-align: left }
  :is(th, td):nth-child(n + 5):not(:last-child) { text-align: right }
</style>
<h1>inuk bench</h1>
<p>${escapeHtml(machine)}</p>
${busy.map((each) => `<p><strong>${escapeHtml(describeBusy(each))}</strong></p>`).join('\n')}
${sections.join('\n')}
`;
}
