import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, ROOT, sortedLines, start } from './support/project.js';

async function succeed(cwd, command, ...args) {
  const { code, stdout, stderr } = await start(cwd, command, args);
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

test(
  "the README's program runs and type-checks from the installed package",
  { timeout: 400_000 },
  async () => {
    const [, program] = /```ts\n([^]*?)```/.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'));
    const cwd = folder({ 'package.json': '{ "type": "module" }', 'app.ts': program });
    const packed = await succeed(ROOT, 'npm', 'pack', '--json', '--pack-destination', cwd);
    // The dependencies are this checkout's, so that nothing is downloaded.
    const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
    const local = [...Object.keys(dependencies), '@types/node'].map((name) =>
      join(ROOT, 'node_modules', name),
    );
    await succeed(
      cwd,
      'npm',
      'install',
      '--offline',
      '--no-audit',
      '--ignore-scripts',
      ...local,
      `./${JSON.parse(packed)[0].filename}`,
    );
    await succeed(cwd, 'npm', 'rebuild', 'inuktitut');

    const runs = ['shm', 'tcp', 'ws'].map(
      (transport) => `run -n 4 --transport ${transport} app.ts`,
    );
    for (const words of [...runs, 'run -n 4 --record rec app.ts', 'replay rec']) {
      const stdout = await succeed(cwd, 'node_modules/.bin/inuk', ...words.split(' '));
      expect(sortedLines(stdout)).toEqual(
        [3, 0, 1, 2].map((n) => `rank ${(n + 1) % 4} says that ${n} squared is ${n * n}`),
      );
    }
    await succeed(
      cwd,
      join(ROOT, 'node_modules/.bin/tsc'),
      '--strict',
      '--noEmit',
      '--module',
      'nodenext',
      'app.ts',
    );
  },
);
