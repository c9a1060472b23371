// A timeline as one page, which needs no other file. src/browser/timeline/ is its script.
import { readFileSync } from 'node:fs';
import { ownFile } from '../../base/places.js';
import { rankOf } from '../../wire/frame.js';
import { type Lane, rowsOf, type TimelineSpan, type Timeline, titleOf } from '../timeline.js';
import { CATEGORIES, type PageData, type DeltaTable } from './page-data.js';

const MAX_ROWS = 6;

const HEAD = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>inuktitut timeline</title>
<style>
  body { margin: 1rem 1.5rem; font: 14px system-ui, sans-serif; color: #1c2026; background: white }
  header { display: flex; flex-wrap: wrap; gap: 0.4rem 1rem; align-items: center; margin-bottom: 0.6rem }
  h1 { margin: 0; font-size: 1.2rem }
  h2 { font-size: 1rem }
  #summary, #hint { color: #59636e }
  #legend { margin-left: auto }
  #legend span::before { content: '■'; margin: 0 0.25rem 0 0.8rem; color: var(--colour) }
  #timeline { display: block; width: 100%; cursor: grab; touch-action: pan-y }
  #details { position: fixed; max-width: 32rem; padding: 0.4rem 0.6rem; border-radius: 0.3rem; background: #1c2026; color: white; white-space: pre-wrap; overflow-wrap: anywhere; pointer-events: none }
  footer { display: flex; flex-wrap: wrap; gap: 0 3rem }
  table { border-collapse: collapse; font-variant-numeric: tabular-nums }
  th, td { padding: 0.2rem 0.55rem; text-align: right }
  th { font-weight: normal; color: #59636e }
  #waiting td:last-child { width: 16rem; padding: 0 }
  #waiting div { height: 0.9rem; background: #aab3bf }
</style>
<header>
  <h1>Timeline</h1> <span id="summary"></span>
  <span><button id="in" aria-label="Zoom in">+</button> <button id="out" aria-label="Zoom out">−</button> <button id="all">All</button></span>
  <label><input id="arrows" type="checkbox" checked> Arrows</label> <span id="legend"></span>
</header>
<canvas id="timeline" tabindex="0" aria-label="The timeline, with a lane for each thread"></canvas>
<p id="hint"></p>
<div id="details" role="tooltip" hidden></div>
<footer>
  <section><h2>Messages, from each row to each column</h2><table id="matrix"></table></section>
  <section><h2>Time spent waiting</h2><table id="waiting"></table></section>
</footer>
`;

function tableOf(records: readonly number[][], columns: number): DeltaTable {
  return Array.from({ length: columns }, (_, column) =>
    records.map((record, i) => record[column] - (records[i - 1]?.[column] ?? 0)),
  );
}

function waitedIn({ spans }: Lane): number {
  const enclosing: TimelineSpan[] = [];
  let total = 0;
  for (const span of spans) {
    if (span.depth === undefined) continue;
    enclosing[span.depth] = span;
    if (span.category === 'wait') total += span.end - span.start;
    if (enclosing[span.depth - 1]?.category === 'wait') total -= span.end - span.start;
  }
  return total;
}

function dataOf({ lanes, arrows, end }: Timeline): PageData {
  const texts = new Map<string, number>();
  const text = (content = ''): number =>
    texts.get(content) ?? texts.set(content, texts.size).size - 1;
  const laneAt = new Map(lanes.map(({ address }, index) => [address, index]));
  const shown = lanes.map((lane) => {
    const { address, spans, marks } = lane;
    const nested = spans.reduce((most, { depth = 0 }) => Math.max(most, depth + 1), 1);
    const overlapping = rowsOf(spans, MAX_ROWS);
    const rows: number[][][] = Array.from({ length: nested }, () => []);
    for (const span of spans) {
      const row = span.depth ?? nested + overlapping.get(span)!;
      if (row >= 0)
        (rows[row] ??= []).push([
          span.start,
          span.end,
          CATEGORIES.indexOf(span.category),
          text(span.name),
        ]);
    }
    return {
      rank: rankOf(address),
      title: titleOf(address),
      rows: rows.map((row) => tableOf(row, 4)),
      marks: tableOf(
        marks.map(({ time, name, json }) => [time, text(name), text(json)]),
        3,
      ),
      waited: waitedIn(lane),
    };
  });
  const arrived = arrows.flatMap(({ name, bytes, from, sent, to, received }) =>
    received === undefined
      ? []
      : [[sent, received, laneAt.get(from.address)!, laneAt.get(to)!, text(name), bytes]],
  );
  return { end, lanes: shown, arrows: tableOf(arrived, 6), texts: [...texts.keys()] };
}

export function* asHtml(timeline: Timeline): Generator<string> {
  yield HEAD;
  // `<` is escaped, so that no name in the data can end the script element.
  yield `<script id="data" type="application/json">${JSON.stringify(dataOf(timeline)).replaceAll('<', '\\u003c')}</script>\n`;
  yield `<script>\n${readFileSync(ownFile('browser/timeline.js'), 'utf8')}</script>\n`;
}
