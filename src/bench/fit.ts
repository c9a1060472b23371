// The models that are fitted to measurements.
import type { Point } from './figure.js';

/** y = a·x + b, with the least relative error, so that small times count as much as large ones. */
function fitLine(points: readonly Point[]): { a: number; b: number } {
  const sum = (of: (x: number, y: number) => number): number =>
    points.reduce((total, [x, y]) => total + of(x, y) / y ** 2, 0);
  const [meanX, meanY] = [sum((x) => x), sum((_, y) => y)].map((total) => total / sum(() => 1));
  const a = sum((x, y) => (x - meanX) * (y - meanY)) / sum((x) => (x - meanX) ** 2);
  return { a, b: meanY - a * meanX };
}

/** Hockney's t = t0 + n / r∞, for points of bytes and microseconds. At n½ bytes the rate is half of r∞. */
export function fitHockney(points: readonly Point[]): { t0: number; rate: number; half: number } {
  const { a, b } = fitLine(points);
  return { t0: b, rate: 1 / a, half: b / a };
}

export interface Overlap {
  readonly c: number;
  readonly a: number;
  readonly b: number;
  /** The longest computation that costs no time. */
  readonly pivot: number;
  /** The hidden time, as a part of the time of the transfer. */
  readonly ratio: number;
}

/** A plateau t = c and then a line t = a·x + b, for points of time computed and time taken, by x. */
export function fitOverlap(points: readonly Point[]): Overlap {
  const [[, alone]] = points;
  // Near the pivot the curve is rounded where the two compete for a core, so neither fit goes
  // there. The last two points are always used, since a line needs two, even if noise made the
  // transfer alone seem as long.
  const far = points.filter(([x], index) => x > 1.5 * alone || index >= points.length - 2);
  const { a, b } = fitLine(far);
  const flat = points.filter(([x], index) => index === 0 || a * x + b <= alone);
  const c = flat.reduce((sum, [, t]) => sum + t, 0) / flat.length;
  return { c, a, b, pivot: (c - b) / a, ratio: (c - b) / (a * c) };
}
