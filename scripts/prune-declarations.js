// tsc declares every module. This removes the declarations that no entry of the package leads to.
import { readdirSync, readFileSync, rmdirSync, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const needed = new Set(Object.values(exports).flatMap(({ types }) => (types ? join(types) : [])));
for (const file of needed) {
  for (const [, stem] of readFileSync(file, 'utf8').matchAll(/['"](\.[^'"]*)\.js['"]/g))
    needed.add(join(dirname(file), `${stem}.d.ts`));
}

// A folder comes after what it holds.
for (const name of readdirSync('dist', { recursive: true }).toSorted().toReversed()) {
  const path = join('dist', name);
  if (path.endsWith('.d.ts') && !needed.has(path)) rmSync(path);
  else if (statSync(path).isDirectory() && readdirSync(path).length === 0) rmdirSync(path);
}
