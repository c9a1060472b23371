import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { inuk, project, ROOT, start } from './support/project.js';
import { longTest, sampled } from './support/sample.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');

const PAGES = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));

const blocks = PAGES.flatMap((page) =>
  [...read(`docs/${page}`).matchAll(/```ts\n([^]*?)```/g)].map(([, text], index) => ({
    page,
    index,
    text,
  })),
);

/** A block whose first line is only a file's name is a module, which its page's programs import. */
const moduleNameOf = ({ text }) => /^\/\/ (\w+\.ts)\n/.exec(text)?.[1];
const programs = blocks.filter((block) => !moduleNameOf(block));

test.each(sampled(programs, 2))(
  'program $index of $page prints what it says',
  async ({ page, text }) => {
    const modules = blocks
      .filter((block) => block.page === page && moduleNameOf(block))
      .map((block) => [moduleNameOf(block), block.text]);
    const [, tool, words] = /^\/\/ (inuk|node) (.*)/.exec(text);
    const cwd = project({ ...Object.fromEntries(modules), [words.split(' ').at(-1)]: text });
    const { code, stdout, stderr } = await (tool === 'inuk'
      ? inuk(cwd, words)
      : start(cwd, 'node', words.split(' ')));
    expect([code, stderr]).toEqual([0, '']);
    expect(stdout.split('\n')).toContain(/\/\/ prints: (.*)/.exec(text)[1]);
  },
);

longTest("the TypeScript programs pass a type check with the manual's tsconfig.json", async () => {
  const isTypeScript = ({ text }) => text.split('\n')[0].endsWith('.ts');
  const cwd = project({
    'tsconfig.json': /```json\n([^]*?)```/.exec(read('docs/production.md'))[1],
    ...Object.fromEntries(
      blocks
        .filter(isTypeScript)
        .map((block) => [
          `${block.page}/${moduleNameOf(block) ?? `${block.index}.ts`}`,
          block.text,
        ]),
    ),
  });
  symlinkSync(join(ROOT, 'node_modules/@types'), join(cwd, 'node_modules/@types'));
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  expect(await start(cwd, 'node', [tsc])).toEqual({ code: 0, stdout: '', stderr: '' });
});

test('every file of the source that the manual names is there', () => {
  const named = PAGES.flatMap(
    (page) => read(`docs/${page}`).match(/(?<=`)(src|native|test)\/[\w./-]+(?=`)/g) ?? [],
  );
  expect(named.filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
});

test('every error code is explained', () => {
  const codes = (text) => [...new Set(text.match(/ERR_[A-Z_]+/g))].toSorted();
  expect(codes(read('docs/errors.md'))).toEqual(codes(read('src/base/errors.ts')));
});

test.each([
  ['-n 3 examples/jacobi.ts 1d', /equal bit for bit/],
  ['-n 6 --transport tcp examples/jacobi.ts 2d', /3 × 2 blocks[^]*equal bit for bit/],
  ['-n 3 examples/sample-sort.ts', /300000 keys, sorted/],
  ['-n 3 examples/hash-table.ts', /500 distinct keys, each counted 3 times/],
  ['-n 3 --transport tcp examples/hash-table.ts', /500 distinct keys, each counted 3 times/],
])('the example %s checks its own result', async (words, verdict) => {
  expect(await inuk(ROOT, `run ${words}`)).toEqual({
    code: 0,
    stdout: expect.stringMatching(verdict),
    stderr: '',
  });
});

test.each(['shm', 'tcp'])('the demo runs over %s', async (transport) => {
  const { code, stdout, stderr } = await inuk(
    ROOT,
    `run -n 4 --transport ${transport} examples/demo.ts`,
  );
  expect([code, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(RegExp(`over ${transport}[^]*78498 in all[^]*20000 hops[^]*400 hops`));
});

test('every link leads to a file, and to a heading in it', () => {
  const pages = ['README.md', ...PAGES.map((name) => `docs/${name}`)];
  const anchorsOf = (page) =>
    read(page)
      .match(/(?<=^#+ ).*/gm)
      .map((title) =>
        title
          .toLowerCase()
          .replaceAll(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      )
      // A repeated heading gets a number.
      .map((anchor, index, all) => {
        const repeats = all.slice(0, index).filter((each) => each === anchor).length;
        return repeats > 0 ? `${anchor}-${repeats}` : anchor;
      });
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      const leads =
        existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor));
      return leads ? [] : `${page} ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

test('every limit that a variable changes is on one page', () => {
  const names = (text) => new Set(text.match(/INUK_(?!THREADS)\w+/g));
  expect(names(read('docs/errors.md'))).toEqual(names(read('src/base/limits.ts')));
});
