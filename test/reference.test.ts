// docs/reference/ is generated from the comments in src/. docs/api.md says how its examples are to be read.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, inuk, project, ROOT, start } from './support/project.js';
import { longTest } from './support/sample.js';

const pagesIn = (path) =>
  Object.fromEntries(
    readdirSync(path).map((name) => [name, readFileSync(join(path, name), 'utf8')]),
  );
const pages = pagesIn(join(ROOT, 'docs/reference'));

longTest(
  'the reference is what `npm run docs` generates, and every export has a comment',
  async () => {
    const out = join(folder(), 'reference');
    const ended = await start(ROOT, process.execPath, ['scripts/reference.js', out]);
    expect(ended).toEqual({ code: 0, stdout: '', stderr: '' });
    expect(pages).toEqual(pagesIn(out));
  },
);

/** Imports the functions and classes of every module that `text` mentions. */
function importsFor(text) {
  const statements = Object.entries(pages).map(([page, content]) => {
    const [callable] = content.split('\n## Interfaces');
    const names = callable.match(/(?<=^### )\w+/gm);
    const used = names.filter((name) => RegExp(`(?<!\\.)\\b${name}[(<]`).test(text));
    const module = page.replace('.md', '').replace('.', '/');
    return used.length > 0 ? `import { ${used} } from '${module}';\n` : '';
  });
  return statements.join('');
}

const examples = Object.values(pages).flatMap((page) =>
  [...page.matchAll(/\*\*Example\*\*\s+```ts\n([^]*?)```/g)].map(([, text]) => ({
    text,
    command: /^\/\/ (inuk|node) (.*)/.exec(text)?.slice(1),
    prints: /\/\/ prints: (.*)/.exec(text)[1],
  })),
);

test.each(examples.filter(({ command }) => command))(
  'the program that prints $prints does',
  async ({ text, command: [tool, words], prints }) => {
    const cwd = project({ [words.split(' ').at(-1)]: importsFor(text) + text });
    const { code, stdout, stderr } = await (tool === 'inuk'
      ? inuk(cwd, words)
      : start(cwd, process.execPath, [words]));
    expect([code, stderr]).toEqual([0, '']);
    expect(stdout.split('\n')).toContain(prints);
  },
);

test('the other examples pass a strict type check, and print what they say', async () => {
  const bodies = examples.filter(({ command }) => !command);
  const modules = bodies.map(({ text }, index) => {
    const [body, declarations = ''] = text.split('\n\n').toReversed();
    const module = [
      `import type { World } from 'inuktitut';`,
      importsFor(text) + declarations,
      `export default async (world: World) => {\n${body}};`,
    ];
    return [`example-${index}.ts`, module.join('\n')];
  });
  const cwd = project({
    ...Object.fromEntries(modules),
    'examples.ts': modules
      .map(([name], index) => `export { default as e${index} } from './${name}';`)
      .join('\n'),
    'app.ts': readFileSync(join(ROOT, 'test/support/run-examples.js')),
  });
  const check = '--noEmit --strict --skipLibCheck --module nodenext --target esnext --types node';
  const tsc = [join(ROOT, 'node_modules/typescript/bin/tsc'), ...check.split(' ')];
  const types = ['--allowImportingTsExtensions', '--typeRoots', join(ROOT, 'node_modules/@types')];
  expect(await start(cwd, process.execPath, [...tsc, ...types, 'examples.ts'])).toMatchObject({
    code: 0,
    stdout: '',
  });

  const { code, stdout, stderr } = await inuk(cwd, 'run -n 2 app.ts');
  expect([code, stderr]).toEqual([0, '']);
  const wanted = bodies.map(({ prints }, index) => `e${index}: ${prints}`);
  expect(wanted.length).toBeGreaterThan(30);
  expect(stdout.split('\n')).toEqual(expect.arrayContaining(wanted));
});
