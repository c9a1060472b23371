// Draws the lanes. The work depends on the pixels, and hardly on how many events there are.
import { ArrowColumn, CATEGORIES, MarkColumn, SpanColumn } from '../../trace/formats/page-data.js';
import { type Columns, countText, type Data, firstFrom, timeText } from './data.js';

/** The colour of each category, in the order of CATEGORIES. */
export const COLOURS = ['#2f6fd6', '#cfd5dd', '#2e9c6a', '#e08a1e', '#a24fc4', '#1b8a99'];
export const MARK_COLOUR = '#d1242f';
const LABEL_WIDTH = 124;
const [AXIS, ROW, MARKS, PADDING] = [24, 18, 10, 10];
const MAX_ARROWS = 600;
// The greatest height of a canvas that browsers support.
const MAX_PIXELS = 16_000;
const NEAR = 4;

export class Chart {
  /** The times at the left and the right edge. */
  from = 0;
  to: number;
  showsArrows = true;
  /** How many arrows the view holds, and which have been drawn. */
  arrowsInView = 0;
  drawn: number[] = [];
  private readonly tops: number[] = [AXIS];
  private readonly context: CanvasRenderingContext2D;
  /** For each arrow, the latest arrival among it and those before. */
  private readonly arrivedBy: Float64Array;
  private width = 1;

  constructor(
    private readonly canvas: HTMLCanvasElement,
    private readonly data: Data,
  ) {
    this.to = data.end;
    this.context = canvas.getContext('2d')!;
    for (const { rows } of data.lanes)
      this.tops.push(this.tops.at(-1)! + MARKS + rows.length * ROW + PADDING);
    let latest = 0;
    this.arrivedBy = data.arrows[ArrowColumn.Received].map(
      (time) => (latest = Math.max(latest, time)),
    );
  }

  timeAt(x: number): number {
    return this.from + ((x - LABEL_WIDTH) / (this.width - LABEL_WIDTH)) * (this.to - this.from);
  }

  draw(): void {
    const { canvas, context, data, tops } = this;
    const height = tops.at(-1)!;
    const scale = Math.min(devicePixelRatio, MAX_PIXELS / height);
    this.width = canvas.clientWidth;
    [canvas.width, canvas.height, canvas.style.height] = [
      this.width * scale,
      height * scale,
      `${height}px`,
    ];
    context.scale(scale, scale);
    context.font = '12px system-ui, sans-serif';
    data.lanes.forEach(({ rank, title }, lane) => {
      this.fill(
        rank % 2 ? '#fff' : '#f5f7f9',
        0,
        tops[lane],
        this.width,
        tops[lane + 1] - tops[lane],
      );
      this.write(
        title === 'main' ? `rank ${rank}` : `   ${title}`,
        8,
        tops[lane] + MARKS + 13,
        '#1c2026',
      );
    });
    context.rect(LABEL_WIDTH, 0, this.width, height);
    context.clip();
    this.drawAxis(height);
    data.lanes.forEach(({ rows, marks }, lane) => {
      rows.forEach((row, index) => this.drawSpans(row, tops[lane] + MARKS + index * ROW));
      this.drawMarks(marks[MarkColumn.Time], tops[lane]);
    });
    this.drawArrows();
  }

  /** What there is at a point, in words. */
  describe(x: number, y: number): string | undefined {
    const { data, tops } = this;
    const lane = tops.findLastIndex((top) => top <= y);
    if (x < LABEL_WIDTH || !data.lanes[lane]) return undefined;
    const { rows, marks } = data.lanes[lane];
    const row = Math.floor((y - tops[lane] - MARKS) / ROW);
    return (
      (row < 0 ? this.markAt(marks, x) : undefined) ??
      this.arrowAt(x, y) ??
      (rows[row] && this.spanAt(rows[row], x))
    );
  }

  private placeOf(time: number): number {
    return LABEL_WIDTH + ((time - this.from) / (this.to - this.from)) * (this.width - LABEL_WIDTH);
  }

  private moment(time: number): string {
    return timeText(time, (this.to - this.from) / 1000);
  }

  private fill(colour: string, x: number, y: number, width: number, height: number): void {
    this.context.fillStyle = colour;
    this.context.fillRect(x, y, width, height);
  }

  private write(text: string, x: number, y: number, colour: string): void {
    this.context.fillStyle = colour;
    this.context.fillText(text, x, y);
  }

  private drawAxis(height: number): void {
    const least = this.timeAt(LABEL_WIDTH + 110) - this.from;
    const step = [1, 2, 5, 10]
      .map((factor) => factor * 10 ** Math.floor(Math.log10(least)))
      .find((each) => each >= least)!;
    for (let time = Math.ceil(this.from / step) * step; time < this.to; time += step) {
      this.fill('#e1e5ea', this.placeOf(time), 6, 1, height);
      this.write(timeText(time, step), this.placeOf(time) + 4, 16, '#59636e');
    }
  }

  private drawSpans([starts, ends, categories, names]: Columns, y: number): void {
    for (let i = firstFrom(ends, this.from); i < starts.length && starts[i] < this.to;) {
      const left = Math.max(this.placeOf(starts[i]), LABEL_WIDTH);
      const width = Math.max(Math.min(this.placeOf(ends[i]), this.width) - left, 1);
      this.fill(COLOURS[categories[i]], left, y, width > 4 ? width - 0.5 : width, ROW - 2);
      const room = Math.floor((width - 8) / 7);
      if (room > 2)
        this.write(
          this.data.texts[names[i]].slice(0, room),
          left + 4,
          y + 12,
          CATEGORIES[categories[i]] === 'wait' ? '#3d4650' : '#fff',
        );
      // Skips the spans that would fall within the pixels just drawn.
      i = Math.max(i + 1, firstFrom(ends, this.timeAt(left + width)));
    }
  }

  private drawMarks(times: Float64Array, y: number): void {
    const { context } = this;
    context.beginPath();
    for (let i = firstFrom(times, this.from); i < times.length && times[i] <= this.to;) {
      const x = this.placeOf(times[i]);
      context.moveTo(x - 4, y + 2);
      context.lineTo(x + 4, y + 2);
      context.lineTo(x, y + MARKS);
      i = Math.max(i + 1, firstFrom(times, this.timeAt(x + 2)));
    }
    context.fillStyle = MARK_COLOUR;
    context.fill();
  }

  private lineOf(arrow: number): [x1: number, y1: number, x2: number, y2: number] {
    const [sent, received, from, to] = this.data.arrows.map((column) => column[arrow]);
    const middle = (lane: number): number => this.tops[lane] + MARKS + ROW / 2 - 1;
    return [this.placeOf(sent), middle(from), this.placeOf(received), middle(to)];
  }

  private drawArrows(): void {
    const { context } = this;
    const { [ArrowColumn.Sent]: sent, [ArrowColumn.Received]: received } = this.data.arrows;
    const inView: number[] = [];
    if (this.showsArrows)
      for (let i = firstFrom(this.arrivedBy, this.from); i < sent.length && sent[i] <= this.to; i++)
        if (received[i] >= this.from) inView.push(i);
    const count = Math.min((this.arrowsInView = inView.length), MAX_ARROWS);
    this.drawn = Array.from(
      { length: count },
      (_, i) => inView[Math.floor((i * inView.length) / count)],
    );
    context.beginPath();
    for (const [x1, y1, x2, y2] of this.drawn.map((arrow) => this.lineOf(arrow))) {
      const angle = Math.atan2(y2 - y1, x2 - x1);
      context.moveTo(x1, y1);
      context.lineTo(x2, y2);
      for (const side of [-0.4, 0.4]) {
        context.moveTo(x2, y2);
        context.lineTo(x2 - 6 * Math.cos(angle + side), y2 - 6 * Math.sin(angle + side));
      }
    }
    context.strokeStyle = count > MAX_ARROWS / 3 ? '#1c202638' : '#1c2026b0';
    context.stroke();
  }

  private markAt([times, names, data]: Columns, x: number): string | undefined {
    const i = firstFrom(times, this.timeAt(x - NEAR));
    if (!(times[i] <= this.timeAt(x + NEAR))) return undefined;
    const { texts } = this.data;
    return `mark: ${texts[names[i]]}\nat ${this.moment(times[i])}\n${texts[data[i]]}`.trimEnd();
  }

  private spanAt(row: Columns, x: number): string | undefined {
    const i = firstFrom(row[SpanColumn.End], this.timeAt(x - 0.5));
    const [start, end, category, name] = row.map((column) => column[i]);
    if (!(start <= this.timeAt(x + 0.5))) return undefined;
    return `${CATEGORIES[category]}: ${this.data.texts[name]}\n${timeText(end - start)}, from ${this.moment(start)}`;
  }

  private arrowAt(x: number, y: number): string | undefined {
    const arrow = this.drawn.find((each) => {
      const [x1, y1, x2, y2] = this.lineOf(each);
      const along =
        ((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / ((x2 - x1) ** 2 + (y2 - y1) ** 2);
      return (
        along >= 0 &&
        along <= 1 &&
        Math.hypot(x1 + along * (x2 - x1) - x, y1 + along * (y2 - y1) - y) < NEAR / 2
      );
    });
    if (arrow === undefined) return undefined;
    const { arrows, lanes, texts } = this.data;
    const [sent, received, from, to, name, bytes] = arrows.map((column) => column[arrow]);
    return `${texts[name]}, ${countText(bytes)} bytes\nrank ${lanes[from].rank} to rank ${lanes[to].rank}\n${timeText(received - sent)}, from ${this.moment(sent)}`;
  }
}
