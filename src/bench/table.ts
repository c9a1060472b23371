// Figures as text.
import { counted } from '../base/errors.js';
import { type Figure, rounded, sizeOf } from './figure.js';
import { COLD, DESCRIPTIONS, type Name } from './names.js';

export const COLUMNS = ['test', 'style', 'size', 'median', 'spread', 'note'];
// A smaller message is all latency.
const RATE_FROM_BYTES = 1024;

export function stateOf(benchmark: string): string {
  if (benchmark === 'replay') return 'cold and warm';
  return benchmark in COLD ? 'cold' : 'warm';
}

export function titleOf({ benchmark, transport, ranks }: Figure): string {
  const where = transport === 'self' ? '' : ` over ${transport}`;
  return `${benchmark}, ${counted(ranks!, 'rank')}${where}, ${stateOf(benchmark!)}: ${DESCRIPTIONS[benchmark as Name]}`;
}

export function cellsOf({ test, style, bytes, us, spread, value, unit, note }: Figure): string[] {
  const amount = us ?? value;
  return [
    test,
    style,
    bytes ? sizeOf(bytes) : '',
    // A model that does not fit gives NaN, which arrives from the job as null.
    Number.isFinite(amount) ? `${rounded(amount!)} ${unit ?? 'µs'}` : '',
    spread === undefined ? '' : `±${(50 * spread).toFixed(0)}%`,
    note ?? (us && bytes! >= RATE_FROM_BYTES ? `${rounded(bytes! / us)} MB/s` : ''),
  ];
}

/** Formats the figures of one benchmark as a table. */
export function tableOf(figures: readonly Figure[]): string {
  const rows = [COLUMNS, ...figures.map(cellsOf)].map(([test, style, size, amount, spread, note]) =>
    `  ${test.padEnd(16)}${style.padEnd(16)}${size.padStart(8)}${amount.padStart(16)}${spread.padStart(7)}  ${note}`.trimEnd(),
  );
  return [titleOf(figures[0]), ...rows].join('\n');
}
