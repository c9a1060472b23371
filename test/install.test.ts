import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, ROOT, start } from './support/project.js';

const COMMON_JS = `require('inuktitut').run((world) => console.log(world.transportTo(1 - world.rank)));`;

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
    const cwd = folder({
      'package.json': '{ "type": "module" }',
      'app.ts': program,
      'app.cjs': COMMON_JS,
      'entries.ts': ['arrays', 'native', 'tasks', 'trace']
        .map((entry) => `export * as ${entry} from 'inuktitut/${entry}';`)
        .join('\n'),
    });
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

    const installed = join(cwd, 'node_modules/inuktitut');
    const { scripts } = JSON.parse(readFileSync(join(installed, 'package.json'), 'utf8'));
    // npm and pnpm would run node-gyp for a binding.gyp.
    expect(
      [...Object.keys(scripts), ...readdirSync(installed)].filter((name) =>
        /install$|binding\.gyp/.test(name),
      ),
    ).toEqual([]);

    const runs = ['shm', 'tcp', 'ws'].map(
      (transport) => `run -n 4 --transport ${transport} app.ts`,
    );
    for (const words of [...runs, 'run -n 4 --record rec app.ts', 'replay rec']) {
      const stdout = await succeed(cwd, 'node_modules/.bin/inuk', ...words.split(' '));
      expect(stdout).toBe('[ 1, 4, 9, 16 ]\n');
    }
    await succeed(
      cwd,
      join(ROOT, 'node_modules/.bin/tsc'),
      '--strict',
      '--noEmit',
      '--module',
      'nodenext',
      'app.ts',
      'entries.ts',
    );

    const chunks = join(installed, 'dist/chunks');
    const caches = readdirSync(chunks).filter((name) => name.endsWith('.cache'));
    expect(caches.map((name) => readFileSync(join(chunks, name)).length > 0)).toEqual([true]);

    const transport = () => succeed(cwd, 'node_modules/.bin/inuk', 'run', '-n', '2', 'app.cjs');
    expect(await transport()).toBe('shm\nshm\n');
    // The addon is replaced, as on a platform that the packed one is not for.
    writeFileSync(
      join(cwd, `node_modules/inuktitut/prebuilds/linux-${process.arch}/inuktitut.node`),
      'foreign',
    );
    expect(await transport()).toBe('ws\nws\n');
    await succeed(cwd, 'node_modules/.bin/inuk', 'doctor', '--build');
    expect(await transport()).toBe('shm\nshm\n');
  },
);
