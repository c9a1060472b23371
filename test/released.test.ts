// Programs may rely on everything in released.txt. A line may be added there, and none removed.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { inuk, ROOT } from './support/project.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const MODULES = {
  inuktitut: 'dist/index.d.ts',
  arrays: 'dist/arrays/index.d.ts',
  runtime: 'dist/runtime.d.ts',
  tasks: 'dist/tasks/index.d.ts',
  trace: 'dist/trace/index.d.ts',
};

function exported() {
  const files = Object.values(MODULES).map((path) => join(ROOT, path));
  const program = ts.createProgram(files, {
    module: ts.ModuleKind.NodeNext,
    types: [],
    noLib: true,
  });
  const checker = program.getTypeChecker();
  return Object.keys(MODULES).flatMap((module, index) => {
    const root = checker.getSymbolAtLocation(program.getSourceFile(files[index]));
    return checker.getExportsOfModule(root).flatMap((symbol) => {
      const members = checker
        .getPropertiesOfType(checker.getDeclaredTypeOfSymbol(symbol))
        .filter(
          ({ name, declarations }) =>
            /^[a-z]/.test(name) &&
            !(
              ts.getCombinedModifierFlags(declarations[0]) &
              ts.ModifierFlags.NonPublicAccessibilityModifier
            ),
        );
      return [[module, symbol.name, ...members.map(({ name }) => name).toSorted()].join(' ')];
    });
  });
}

async function flags() {
  const help = async (words) => (await inuk(ROOT, words)).stdout;
  const commands = (await help('--help')).match(/(?<=^ {2})[a-z]+(?= \[options)/gm);
  return Promise.all(
    commands.map(async (command) => {
      const own = (await help(`${command} --help`)).match(/(?<=^ {2}(-\w, )?)--?[a-z-]+/gm);
      return ['inuk', command, ...own.filter((flag) => !/^-(h|-help)$/.test(flag))].join(' ');
    }),
  );
}

test('every released name and flag is still there, and the manual has it', async () => {
  const codes = [...new Set(read('src/base/errors.ts').match(/ERR_[A-Z_]+/g))];
  const lines = [
    ...exported(),
    ...(await flags()),
    ...codes.map((code) => `code ${code}`),
  ].toSorted();
  expect(lines).toEqual(read('test/released.txt').trim().split('\n'));

  const pages = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((name) =>
    name.endsWith('.md'),
  );
  const manual = new Set(pages.flatMap((page) => read(`docs/${page}`).match(/(--?)?\w[\w-]*/g)));
  const missing = lines.flatMap((line) =>
    line
      .split(' ')
      .slice(1)
      .filter((word) => !manual.has(word)),
  );
  expect(missing).toEqual([]);
});
