import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './support/project.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');

test('imports point down the table in docs/architecture.md', () => {
  const layers = read('docs/architecture.md').match(/(?<=^\| `)src\/[^`]+/gm);
  const layerOf = (path) => /^src\/[^/]+\//.exec(path)?.[0] ?? 'src/*.ts';
  const files = readdirSync(join(ROOT, 'src'), { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => `src/${name}`);
  expect(new Set(files.map(layerOf))).toEqual(new Set(layers));

  const upward = files.flatMap((file) =>
    (read(file).match(/(?<=(from |import\(?)')\.[^']+/g) ?? [])
      .map((path) => join(dirname(file), path))
      .filter((target) => layers.indexOf(layerOf(target)) < layers.indexOf(layerOf(file)))
      .map((target) => `${file} imports ${target}`),
  );
  expect(upward).toEqual([]);
});
