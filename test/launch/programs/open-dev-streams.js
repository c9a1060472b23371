// Rank 0 copies /dev/stdin to /dev/stdout, and a child of rank 1 writes to /dev/stderr.
import { execSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { run } from 'inuktitut';

await run(async (world) => {
  const input = readFileSync('/dev/stdin', 'utf8');
  if (world.rank === 0) return writeFileSync('/dev/stdout', input);
  execSync('echo note >/dev/stderr', { stdio: 'inherit' });
});
