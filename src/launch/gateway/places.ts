// Tells a page where each place in its script came from, so that its stacks can name source lines.
import { SourceMap } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { LIBRARY } from '../../base/places.js';
import type { SourcePlaces } from '../../base/source-places.js';

/** `script` ends in an inline source map, whose paths count from `folder`. The library is left out. */
export function placesIn(script: string, folder: string): SourcePlaces {
  const lines = script.trimEnd().split('\n');
  const encoded = lines.pop()!.replace(/.*base64,/, '');
  const map = new SourceMap(JSON.parse(Buffer.from(encoded, 'base64').toString()));
  const library = fileURLToPath(LIBRARY);
  const places: SourcePlaces = { files: [], lines: {} };
  lines.forEach((text, line) => {
    for (const { index: column } of text.matchAll(/[\w$]+/g)) {
      const entry = map.findEntry(line, column);
      if (!('originalSource' in entry) || entry.generatedLine !== line) continue;
      const file = resolve(folder, entry.originalSource);
      if (file.startsWith(library) || entry.originalSource === '<stdin>') return;
      if (places.files.at(-1) !== file) places.files.push(file);
      const place = [places.files.length - 1, entry.originalLine + 1, entry.originalColumn + 1];
      (places.lines[line + 1] ??= []).push([column + 1, ...place]);
    }
  });
  return places;
}
