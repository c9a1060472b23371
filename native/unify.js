// For binding.gyp: writes two files that include all the sources, and prints their paths. Reading the
// headers of Node-API and of C++ twice, and not for each source, makes the build three times as quick.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';

const sources = readdirSync('native', { recursive: true })
  .filter((file) => file.endsWith('.cc') && !file.startsWith('test'))
  .toSorted();
mkdirSync('build', { recursive: true });
for (const [name, isBinding] of Object.entries({ binding: true, core: false })) {
  const path = `build/${name}.cc`;
  const own = sources.filter((file) => file.startsWith('binding') === isBinding);
  const text = own.map((file) => `#include "${file}"\n`).join('');
  if (!existsSync(path) || readFileSync(path, 'utf8') !== text) writeFileSync(path, text);
  console.log(path);
}
