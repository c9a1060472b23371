import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './support/project.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');

const files = readdirSync(join(ROOT, 'src'), { recursive: true })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => `src/${name}`);

/** Imports of types count too, and so do dynamic ones. */
const importsOf = (file) =>
  (read(file).match(/(?<=(from |import\(?)')\.[^']+/g) ?? []).map((path) =>
    join(dirname(file), path).replace(/\.js$/, '.ts'),
  );

test('imports point down the table in docs/architecture.md', () => {
  const layers = read('docs/architecture.md').match(/(?<=^\| `)src\/[^`]+/gm);
  const layerOf = (path) => /^src\/[^/]+\//.exec(path)?.[0] ?? 'src/*.ts';
  expect(new Set(files.map(layerOf))).toEqual(new Set(layers));

  const upward = files.flatMap((file) =>
    importsOf(file)
      .filter((target) => layers.indexOf(layerOf(target)) < layers.indexOf(layerOf(file)))
      .map((target) => `${file} imports ${target}`),
  );
  expect(upward).toEqual([]);
});

test('no file imports itself through others', () => {
  const finished = new Set();
  const visit = (file, path) => {
    expect(path, `a cycle leads back to ${file}`).not.toContain(file);
    if (finished.has(file) || !files.includes(file)) return;
    for (const target of importsOf(file)) visit(target, [...path, file]);
    finished.add(file);
  };
  for (const file of files) visit(file, []);
});

test("only the package's entry points are at the top of src", () => {
  const top = readdirSync(join(ROOT, 'src')).filter((name) => name.endsWith('.ts'));
  const entries = Object.values(JSON.parse(read('package.json')).exports).flatMap(
    (entry) => /^\.\/dist\/(\w+)\.js$/.exec(entry.default)?.[1] ?? [],
  );
  expect(top.toSorted()).toEqual(entries.map((name) => `${name}.ts`).toSorted());
});

test('the arrays import only their own files and the package by its name', () => {
  const imported = readdirSync(join(ROOT, 'src/arrays')).flatMap(
    (name) => read(`src/arrays/${name}`).match(/(?<=from ')(?!\.\/)[^']+/g) ?? [],
  );
  expect(new Set(imported)).toEqual(new Set(['inuktitut']));
});

test('the pool imports only the files behind the entry points, and base', () => {
  const imported = readdirSync(join(ROOT, 'src/pool')).flatMap(
    (name) => read(`src/pool/${name}`).match(/(?<=from '\.\.\/)(?!base\/)[^']+/g) ?? [],
  );
  expect(new Set(imported)).toEqual(
    new Set(['job/api.js', 'job/runtime.js', 'job/embedded/open.js']),
  );
});
