// Three threads print long lines, each line in two pieces, and main does not wait for them.
import { run, service } from 'inuktitut';

const talk = service('talk', (n) => {
  for (let i = 1; i <= 200; i++) {
    process.stdout.write(String(n));
    console.log(String(n).repeat(i * 100));
  }
  console.error('done');
});

await run(async (world) => {
  for (const n of [0, 1, 2]) void world.spawn(0, talk, n, { dedicated: true });
});
