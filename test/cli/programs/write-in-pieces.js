// Every rank writes each line in four pieces, and exits at once after an unfinished line.
import { run } from 'inuktitut';

const rank = await run((world) => world.rank);
for (let i = 0; i < 300; i++) {
  for (let piece = 0; piece < 4; piece++) process.stdout.write(('é' + rank).repeat(i * 10));
  process.stdout.write('\n');
}
process.stdout.write('last');
process.exit(0);
