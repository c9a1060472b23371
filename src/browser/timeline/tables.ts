// The tables below the timeline: messages between each pair of ranks, and each thread's waiting
// time.
import { countText, type Data, timeText } from './data.js';

/**
 * The most rows and columns of the matrix. With more ranks, neighbours share a row and a column.
 */
const MAX_SIDE = 32;

function addCell(row: HTMLTableRowElement, tag: 'th' | 'td', textContent: string): HTMLElement {
  return row.appendChild(Object.assign(document.createElement(tag), { textContent }));
}

export function fillMatrix(table: HTMLTableElement, { lanes, arrows }: Data): void {
  const ranks = (lanes.at(-1)?.rank ?? -1) + 1;
  const step = Math.ceil(ranks / MAX_SIDE);
  const labels = Array.from({ length: Math.ceil(ranks / step) }, (_, i) =>
    step === 1 ? String(i) : `${i * step}–${Math.min((i + 1) * step, ranks) - 1}`,
  );
  const cells = labels.map(() => labels.map(() => ({ count: 0, bytes: 0 })));
  const [, , from, to, , bytes] = arrows;
  const placeOf = (lane: number): number => Math.floor(lanes[lane].rank / step);
  bytes.forEach((size, i) => {
    const cell = cells[placeOf(from[i])][placeOf(to[i])];
    cell.count++;
    cell.bytes += size;
  });
  const most = Math.max(...cells.flat().map(({ count }) => count));
  const head = table.insertRow();
  for (const label of ['', ...labels]) addCell(head, 'th', label);
  cells.forEach((line, i) => {
    const row = table.insertRow();
    addCell(row, 'th', `rank ${labels[i]}`);
    line.forEach(({ count, bytes: total }, j) => {
      const cell = addCell(row, 'td', count === 0 ? '' : countText(count));
      cell.title = `from ${labels[i]} to ${labels[j]}: ${countText(count)} messages, ${countText(total)} bytes`;
      cell.style.background = `rgb(47 111 214 / ${0.04 + (0.5 * count) / (most || 1)})`;
    });
  });
}

export function fillWaiting(table: HTMLTableElement, { lanes, end }: Data): void {
  for (const { rank, title, waited } of lanes) {
    const row = table.insertRow();
    const share = `${((100 * waited) / end).toFixed(0)}%`;
    addCell(row, 'th', title === 'main' ? `rank ${rank}` : title);
    addCell(row, 'td', timeText(waited));
    addCell(row, 'td', share);
    addCell(row, 'td', '').appendChild(document.createElement('div')).style.width = share;
  }
}
