// Tells the program, and a terminal, how far a map has come.
import type { MapOptions } from '../job/api.js';

const REDRAW_MS = 100;
const MAX_BAR_COLUMNS = 30;

/** The width of the terminal that stderr leads to. A rank learns it from its launcher. */
function terminalColumns(): number | undefined {
  const node = globalThis.process as NodeJS.Process | undefined;
  if (node?.stderr.isTTY) return node.stderr.columns || 80;
  return Number(node?.env.INUK_STDERR_COLUMNS) || undefined;
}

function clock(seconds: number): string {
  const whole = Math.round(seconds);
  const [minutes, rest] = [Math.floor(whole / 60), String(whole % 60).padStart(2, '0')];
  if (minutes < 60) return `${minutes}:${rest}`;
  return `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, '0')}:${rest}`;
}

function progressLine(
  done: number,
  total: number | undefined,
  seconds: number,
  columns: number,
): string {
  const rate = seconds > 0 ? done / seconds : 0;
  const speed = `${rate >= 100 ? Math.round(rate) : rate.toFixed(1)}/s`;
  if (!total) return `${done} done, ${speed}, ${clock(seconds)}`;
  const time =
    done === total
      ? `in ${clock(seconds)}`
      : rate > 0
        ? `${clock((total - done) / rate)} left`
        : '';
  const text = `${Math.floor((100 * done) / total)}% ${done}/${total}, ${speed}${time && `, ${time}`}`;
  const width = Math.min(columns - text.length - 4, MAX_BAR_COLUMNS);
  if (width < 1) return text;
  return `[${'#'.repeat(Math.floor((width * done) / total)).padEnd(width, '-')}] ${text}`;
}

export class Progress {
  private done = 0;
  private readonly began: number;
  private drawnAt = 0;

  private constructor(
    private readonly options: MapOptions,
    private readonly total: number | undefined,
  ) {
    this.began = this.drawnAt = options.progress ? performance.now() : 0;
    if (options.progress) this.draw(this.began, '');
  }

  /** Returns undefined if the options ask for no progress report. */
  static for(options: MapOptions, total: number | undefined): Progress | undefined {
    return options.onProgress || options.progress ? new Progress(options, total) : undefined;
  }

  add(count: number): void {
    const { onProgress, progress } = this.options;
    if (!onProgress) this.done += count;
    else for (let i = 0; i < count; i++) onProgress(++this.done, this.total);
    if (!progress) return;
    // The clock is read with no terminal too, so that a replay need not have the same stderr.
    const time = performance.now();
    if (time - this.drawnAt >= REDRAW_MS) this.draw(time, '');
  }

  end(): void {
    if (this.options.progress) this.draw(performance.now(), '\n');
  }

  private draw(time: number, ending: string): void {
    this.drawnAt = time;
    const columns = terminalColumns();
    if (columns === undefined) return;
    const line = progressLine(this.done, this.total, (time - this.began) / 1000, columns);
    process.stderr.write(`\r${line.slice(0, columns - 1)}\x1b[K${ending}`);
  }
}
