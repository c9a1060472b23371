// For binding.gyp: writes the two files that include all the sources, and prints their paths.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { unifiedSources } from './compile.js';

mkdirSync('build', { recursive: true });
for (const [name, text] of unifiedSources()) {
  const path = `build/${name}`;
  if (!existsSync(path) || readFileSync(path, 'utf8') !== text) writeFileSync(path, text);
  console.log(path);
}
