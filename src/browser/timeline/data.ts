// The page's data, made ready to draw.
import type { PageData, DeltaTable } from '../../trace/formats/page-data.js';

export type Columns = readonly Float64Array[];

export interface ChartLane extends Omit<PageData['lanes'][number], 'rows' | 'marks'> {
  readonly rows: readonly Columns[];
  readonly marks: Columns;
}

export interface Data extends Pick<PageData, 'end' | 'texts'> {
  readonly lanes: readonly ChartLane[];
  readonly arrows: Columns;
}

function columnsOf(table: DeltaTable): Columns {
  return table.map((steps) => {
    const column = Float64Array.from(steps);
    for (let i = 1; i < column.length; i++) column[i] += column[i - 1];
    return column;
  });
}

export function unpack({ end, texts, lanes, arrows }: PageData): Data {
  const unpacked = lanes.map((lane) => ({
    ...lane,
    rows: lane.rows.map(columnsOf),
    marks: columnsOf(lane.marks),
  }));
  return { end, texts, lanes: unpacked, arrows: columnsOf(arrows) };
}

/** Returns the first index whose value is `least` or more, in a column that ascends. */
export function firstFrom(column: Float64Array, least: number): number {
  let [low, high] = [0, column.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (column[middle] < least) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** `precision` is the smallest difference that should show. */
export function timeText(nanoseconds: number, precision = nanoseconds / 100): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(nanoseconds, precision, 1)) / 3), 3);
  const digits = Math.max(Math.ceil(3 * power - Math.log10(Math.max(precision, 1))), 0);
  return `${(nanoseconds / 1000 ** power).toFixed(digits)} ${['ns', 'µs', 'ms', 's'][power]}`;
}

export function countText(count: number): string {
  return count.toLocaleString('en');
}
