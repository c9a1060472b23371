// Rank 0 prints how many ranks there are, and what they see of the files note, data and old.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from 'inuktitut';

await run(async (world) => {
  const seen = [
    readFileSync(join(import.meta.dirname, 'note'), 'utf8'),
    readFileSync('data').length,
    existsSync('old'),
  ].join();
  const all = await world.gather(seen);
  if (world.rank === 0) console.log(all.length, [...new Set(all)].join(' '));
});
