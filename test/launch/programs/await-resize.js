// Makes the file ready, and prints the width of the terminal once that has changed.
import { writeFileSync } from 'node:fs';
import { run } from 'inuktitut';

await run(async () => {
  const timer = setTimeout(() => {}, 60_000);
  writeFileSync('ready', '');
  await new Promise((resolve) => process.stdout.once('resize', resolve));
  clearTimeout(timer);
  console.log('width ' + process.stdout.columns);
});
