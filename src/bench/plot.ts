// Plots, as SVG.
import { escapeHtml } from '../base/html.js';
import { type Point, rounded } from './figure.js';

const [WIDTH, HEIGHT] = [640, 320];
const MARGIN = { left: 64, right: 150, top: 14, bottom: 44 };
const COLOURS = ['#2563c9', '#d9660b', '#18875a', '#b0338c', '#7a6a00', '#5b5bd6'];
const GRID = 'stroke="#8884"';
const BAR_ROW = 20;

export interface PlotAxis {
  readonly title: string;
  readonly isLog?: boolean;
  /** Where its marks are, and what they say. Default: round numbers. */
  readonly ticks?: readonly (readonly [at: number, label: string])[];
}

function svg(height: number, parts: string[]): string {
  const style = 'font-family="sans-serif" font-size="12" fill="currentColor"';
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" ${style}>\n${parts.join('\n')}\n</svg>`;
}

function text(x: number, y: number, content: string, anchor = 'start', more = ''): string {
  return `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" text-anchor="${anchor}" ${more}>${escapeHtml(content)}</text>`;
}

function roundTicks(values: number[], isLog: boolean): [number, string][] {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const rough = 10 ** Math.floor(Math.log10(most / 2));
  const step = rough * (most / rough > 10 ? 5 : most / rough > 5 ? 2 : 1);
  const ticks = [isLog ? 10 ** Math.floor(Math.log10(least)) : 0];
  while (ticks.length < 2 || ticks.at(-1)! < most)
    ticks.push(isLog ? 10 * ticks.at(-1)! : ticks.at(-1)! + step);
  return ticks.map((at) => [at, at.toLocaleString('en')]);
}

function scaleOf({ isLog = false, ticks }: PlotAxis, values: number[], from: number, to: number) {
  const marks = ticks ?? roundTicks(values, isLog);
  const warp = isLog ? Math.log : Number;
  const [low, high] = [warp(marks[0][0]), warp(marks.at(-1)![0])];
  return {
    marks,
    place: (value: number): number => from + ((to - from) * (warp(value) - low)) / (high - low),
  };
}

export function linePlot(
  series: ReadonlyMap<string, readonly Point[]>,
  across: PlotAxis,
  up: PlotAxis,
): string {
  const { left, top } = MARGIN;
  const [right, bottom] = [WIDTH - MARGIN.right, HEIGHT - MARGIN.bottom];
  const all = [...series.values()].flat();
  const x = scaleOf(
    across,
    all.map(([value]) => value),
    left,
    right,
  );
  const y = scaleOf(
    up,
    all.map(([, value]) => value),
    bottom,
    top,
  );
  return svg(HEIGHT, [
    ...x.marks.map(
      ([at, label]) =>
        `<path d="M${x.place(at)} ${top}V${bottom}" ${GRID}/>${text(x.place(at), bottom + 16, label, 'middle')}`,
    ),
    ...y.marks.map(
      ([at, label]) =>
        `<path d="M${left} ${y.place(at)}H${right}" ${GRID}/>${text(left - 6, y.place(at) + 4, label, 'end')}`,
    ),
    text((left + right) / 2, HEIGHT - 6, across.title, 'middle'),
    text(-(top + bottom) / 2, 12, up.title, 'middle', 'transform="rotate(-90)"'),
    ...[...series].map(([name, points], index) => {
      const colour = COLOURS[index % COLOURS.length];
      const places = points.map(([a, b]) => [x.place(a).toFixed(1), y.place(b).toFixed(1)]);
      const dots = places.map(
        ([cx, cy], i) =>
          `<circle cx="${cx}" cy="${cy}" r="3"><title>${rounded(points[i][1])}</title></circle>`,
      );
      const line = `<polyline points="${places.join(' ')}" fill="none" stroke="${colour}" stroke-width="2"/>`;
      return `<g fill="${colour}">${line}${dots.join('')}${text(right + 14, top + 12 + 18 * index, name)}</g>`;
    }),
  ]);
}

/** On a logarithmic axis. With a `base`, each bar starts there, and those beyond it have another colour. */
export function barPlot(
  bars: readonly (readonly [label: string, value: number])[],
  unit: string,
  base?: number,
): string {
  const [left, right] = [base ? 290 : 220, WIDTH - 70];
  const bottom = BAR_ROW * bars.length + 4;
  const x = scaleOf(
    { title: unit, isLog: true },
    [...bars.map(([, value]) => value), base ?? bars[0][1] * 0.9],
    left,
    right,
  );
  const start = base ? x.place(base) : left;
  return svg(bottom + 20, [
    ...x.marks.map(
      ([at, label]) =>
        `<path d="M${x.place(at)} 0V${bottom}" ${GRID}/>${text(x.place(at), bottom + 14, label, 'middle')}`,
    ),
    ...bars.map(([label, value], row) => {
      const [end, y] = [x.place(value), BAR_ROW * row + 4];
      const colour = COLOURS[base && value > base ? 1 : 0];
      const bar = `<path d="M${start.toFixed(1)} ${y}H${end.toFixed(1)}v13H${start.toFixed(1)}z" fill="${colour}"/>`;
      return (
        text(left - 8, y + 11, label, 'end') +
        bar +
        text(Math.max(start, end) + 5, y + 11, `${rounded(value)} ${unit}`)
      );
    }),
  ]);
}
