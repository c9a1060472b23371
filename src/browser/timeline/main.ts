// The script of a timeline's page. Names from the trace are inserted only as text, never as HTML.
import { CATEGORIES } from '../../trace/formats/page-data.js';
import { Chart, COLOURS, MARK_COLOUR } from './chart.js';
import { countText, timeText, unpack } from './data.js';
import { fillMatrix, fillWaiting } from './tables.js';

const MIN_VIEW_NS = 200;

function element<T extends HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

const data = unpack(JSON.parse(element('data').textContent!));
const canvas = element<HTMLCanvasElement>('timeline');
const details = element('details');
const chart = new Chart(canvas, data);
let frame = 0;

function redraw(): void {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(() => {
    chart.draw();
    const { from, to, arrowsInView, drawn } = chart;
    const sample =
      arrowsInView > drawn.length
        ? `, with ${drawn.length} of its ${countText(arrowsInView)} arrows`
        : '';
    element('hint').textContent =
      `The view spans ${timeText(to - from)}${sample}. Scroll to zoom, drag to move, and point at anything for its details.`;
  });
}

function show(from: number, length: number): void {
  chart.from = Math.max(Math.min(from, data.end - length), 0);
  chart.to = chart.from + length;
  details.hidden = true;
  redraw();
}

function zoom(factor: number, centre = (chart.from + chart.to) / 2): void {
  const before = chart.to - chart.from;
  const length = Math.min(Math.max(before / factor, MIN_VIEW_NS), data.end);
  show(centre - ((centre - chart.from) * length) / before, length);
}

function move(pixels: number): void {
  show(chart.from + chart.timeAt(pixels) - chart.timeAt(0), chart.to - chart.from);
}

const KEYS: Record<string, () => void> = {
  '+': () => zoom(2),
  '-': () => zoom(1 / 2),
  ArrowLeft: () => move(-100),
  ArrowRight: () => move(100),
};

canvas.onkeydown = ({ key }) => KEYS[key]?.();
canvas.onwheel = (event) => {
  event.preventDefault();
  if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) move(event.deltaX);
  else zoom(Math.exp(-event.deltaY / 300), chart.timeAt(event.offsetX));
};
canvas.onpointerdown = ({ pointerId }) => canvas.setPointerCapture(pointerId);
canvas.onpointerleave = () => (details.hidden = true);
canvas.onpointermove = ({ buttons, movementX, offsetX, offsetY, clientX, clientY }) => {
  if (buttons !== 0) return move(-movementX);
  details.textContent = chart.describe(offsetX, offsetY) ?? '';
  details.hidden = details.textContent === '';
  details.style.left = `${Math.min(clientX + 12, innerWidth - details.offsetWidth - 20)}px`;
  details.style.top = `${clientY + 16}px`;
};
element('in').onclick = KEYS['+'];
element('out').onclick = KEYS['-'];
element('all').onclick = () => show(0, data.end);
element('arrows').onchange = () => ((chart.showsArrows = !chart.showsArrows), redraw());
addEventListener('resize', redraw);

[...CATEGORIES, 'mark'].forEach((textContent, index) => {
  const entry = Object.assign(document.createElement('span'), { textContent });
  element('legend')
    .appendChild(entry)
    .style.setProperty('--colour', COLOURS[index] ?? MARK_COLOUR);
});
element('summary').textContent =
  `${timeText(data.end)}, ${countText(data.lanes.length)} threads, ${countText(data.arrows[0].length)} messages`;
fillMatrix(element('matrix'), data);
fillWaiting(element('waiting'), data);
redraw();
