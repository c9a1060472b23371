// Installs and builds whatever is missing or out of date, so that a fresh clone needs no other step.
import { spawnSync } from 'node:child_process';
import { readdirSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';

process.chdir(join(import.meta.dirname, '..'));

function modified(path) {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats?.mtimeMs ?? 0;
  return Math.max(stats.mtimeMs, ...readdirSync(path).map((name) => modified(join(path, name))));
}

function make(target, sources, doing, ...npmArguments) {
  if (modified(target) > Math.max(0, ...sources.map(modified))) return;
  console.error(`${doing}...`);
  const { status, stdout, stderr } = spawnSync('npm', npmArguments, { encoding: 'utf8' });
  if (status === 0) return utimesSync(target, new Date(), new Date());
  console.error(`${stdout ?? ''}${stderr ?? ''}\n${doing} failed.`);
  // A package that is installed from git works without the addon too.
  if (!(preparing && target.endsWith('.node'))) process.exit(1);
}

// npm runs `prepare` to pack, and also at the end of an install, which has just installed the packages.
const preparing = process.env.npm_lifecycle_event === 'prepare';
const install = ['ci', '--ignore-scripts', '--include=dev'];
if (preparing) make('node_modules/typescript', [], 'Installing packages', ...install);
else
  make('node_modules/.package-lock.json', ['package-lock.json'], 'Installing packages', ...install);
if (process.platform === 'linux')
  make(
    'build/Release/inuktitut.node',
    ['native', 'binding.gyp'],
    'Building the addon',
    'run',
    'build:addon',
  );
make(
  'dist/index.js',
  ['src', 'examples', 'tsconfig.json', 'rolldown.config.js', 'scripts'],
  'Compiling the TypeScript',
  'run',
  'build:ts',
);
