/** One result. */
export interface Figure {
  readonly test: string;
  readonly style: string;
  readonly bytes?: number;
  /** Microseconds for one operation, in the median batch. */
  readonly us?: number;
  /** The range between the quartiles, relative to the median. */
  readonly spread?: number;
  /** Every batch or job that the median is of, in the order in which they ran. */
  readonly series?: readonly number[];
  /** For a result that is not in microseconds. */
  readonly value?: number;
  readonly unit?: string;
  readonly note?: string;
  /**
   * Points for a plot. y is the microseconds taken, and x the microseconds computed or the rounds
   * passed.
   */
  readonly points?: readonly Point[];
  // Filled in for every figure of a job.
  readonly benchmark?: string;
  readonly transport?: string;
  readonly ranks?: number;
}

export type Point = readonly [x: number, y: number];

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The spread is the range between the quartiles, relative to the median. */
export function summaryOf(series: readonly number[]): { median: number; spread: number } {
  const sorted = series.toSorted((a, b) => a - b);
  const quarter = (sorted.length - 1) >> 2;
  const middle = median(sorted);
  return { median: middle, spread: (sorted.at(-1 - quarter)! - sorted[quarter]) / middle };
}

/** Formats a number to three significant digits or as a whole number, with no exponent. */
export function rounded(value: number): string {
  return Math.abs(value) < 1000 ? value.toPrecision(3) : Math.round(value).toLocaleString('en');
}

export function sizeOf(bytes: number): string {
  if (bytes >= 1 << 20) return `${bytes / (1 << 20)} MiB`;
  return bytes >= 1 << 10 ? `${bytes / (1 << 10)} KiB` : `${bytes} B`;
}
