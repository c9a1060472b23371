// How a job loads TypeScript, and what it does not load.
import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { appFrom, folder, inuk, program, project, ROOT, sortedLines } from '../support/project.js';

function files(word) {
  return {
    'app.ts': program('launch/say-word.ts'),
    'word.ts': `export const word: string = '${word}';`,
  };
}

async function output(cwd, cache, words = 'run -n 2 app.ts') {
  const env = { ...process.env, INUK_CACHE: cache };
  const { code, stdout, stderr } = await inuk(cwd, words, { env });
  expect([code, stderr]).toEqual([0, '']);
  return sortedLines(stdout);
}

test('ranks, threads and later jobs take a module from the cache, until it changes', async () => {
  const [cwd, cache] = [project(files('one')), folder()];
  expect(await output(cwd, cache)).toEqual(['one one', 'one one']);
  const entries = readdirSync(cache).map((name) => join(cache, name));
  expect(entries.map((path) => statSync(path).mode & 0o777)).toEqual([0o600, 0o600]);

  for (const path of entries) {
    const entry = JSON.parse(readFileSync(path, 'utf8'));
    writeFileSync(path, JSON.stringify({ ...entry, code: entry.code.replace('"one"', '"kept"') }));
  }
  expect(await output(cwd, cache)).toEqual(['kept kept', 'kept kept']);

  writeFileSync(join(cwd, 'word.ts'), files('two')['word.ts']);
  expect(await output(cwd, cache)).toEqual(['two two', 'two two']);
  expect(readdirSync(cache)).toHaveLength(2);
});

test('a damaged cache, or one that others can write, is done without', async () => {
  const [cwd, cache, open] = [project(files('one')), folder(), folder()];
  await output(cwd, cache, 'run app.ts');
  for (const name of readdirSync(cache)) writeFileSync(join(cache, name), '{"code":');
  chmodSync(open, 0o777);
  for (const place of [cache, open, '0'])
    expect(await output(cwd, place, 'run app.ts')).toEqual(['one one']);
  expect(readdirSync(open)).toEqual([]);
});

test('a change of tsconfig.json compiles again', async () => {
  const cwd = project({ 'app.ts': 'class A { x?: number }\nconsole.log("x" in new A());' });
  const cache = folder();
  for (const useDefineForClassFields of [true, false]) {
    const tsconfig = { compilerOptions: { useDefineForClassFields } };
    writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify(tsconfig));
    expect(await output(cwd, cache, 'run app.ts')).toEqual([String(useDefineForClassFields)]);
  }
});

test('paths, folders, JSON, CommonJS and import.meta.resolve work as they do under tsx', async () => {
  const cwd = project({
    'tsconfig.json': '{ "compilerOptions": { "paths": { "@lib/*": ["./lib/*"] } } }',
    'lib/a.ts': 'export enum A { One = 1 }',
    'lib/b/index.ts': 'export const b: number = 2;',
    'c.json': '{ "c": 3 }',
    'd.cts': 'export const d: number = 4;',
    'app.ts': program('launch/resolve-modules.ts'),
  });
  expect(await output(cwd, folder(), 'run app.ts')).toEqual(['1 2 3 4 a.ts']);
});

test('an ES module gets the named exports of TypeScript that is CommonJS', async () => {
  const cwd = project({
    'package.json': '{}',
    'paths.ts': "export const sep: string = require('node:path').sep + typeof __dirname;",
    'app.ts': "import { sep } from './paths';\nconsole.log(sep);",
  });
  expect(await output(cwd, folder(), 'run app.ts')).toEqual(['/string']);
});

test("a program's own hooks see compiled modules, in a recorded run and its replay too", async () => {
  const cwd = project({
    ...files('plain'),
    'hooks.js': program('launch/load-hook.js'),
    'app.ts': `
      import { register } from 'node:module';
      import { run } from 'inuktitut';
      register('./hooks.js', import.meta.url);
      await run(async () => console.log((await import('./word.js')).word));`,
  });
  for (const words of ['run app.ts', 'run --record rec app.ts', 'replay rec'])
    expect(await output(cwd, folder(), words)).toEqual(['hooked']);
});

test('an error names its line in the source, and a syntax error is printed once', async () => {
  const cwd = project({
    'throws.ts': 'interface A {\n  x: number;\n}\nthrow new Error("here");\nexport {};',
    'broken.ts': 'const x: = 1;\nexport {};',
  });
  expect((await inuk(cwd, 'run throws.ts')).stderr).toMatch(/throws\.ts:4:7/);
  const { code, stderr } = await inuk(cwd, 'run -n 3 broken.ts');
  expect([code, stderr.match(/broken\.ts:1:9/g).length]).toEqual([1, 1]);
});

test('a plain job loads neither replay nor tracing, and once cached no compiler', async () => {
  const cwd = appFrom('launch/list-scripts.ts');
  const loaded = (await output(cwd, folder())).filter((url) => url.startsWith('file:'));
  expect(loaded.filter((url) => url.includes('/node_modules/'))).toEqual([]);
  // The bundler heads each module with its path.
  const sources = loaded
    .filter((url) => decodeURI(url).includes(join(ROOT, 'dist')))
    .flatMap((url) => readFileSync(new URL(url), 'utf8').match(/(?<=^\/\/ )src\/\w+/gm) ?? []);
  expect(sources).toContain('src/p2p');
  expect(sources.filter((path) => /replay|trace/.test(path))).toEqual([]);
});
