// Posts pass from rank 0 along to rank 3, which is slow and counts them. The argument is how many.
import { run, service } from 'inuktitut';

const posts = Number(process.argv[2]);
let count = 0;
const pass = service('pass', (bytes, { world }) => {
  if (world.rank < 3) return void world.post(world.rank + 1, pass, bytes);
  if (count++ % 2000 === 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
});

await run(async (world) => {
  if (world.rank === 0)
    for (let i = 0; i < posts; i++) await world.post(1, pass, new Uint8Array(32_000));
  await world.quiesce();
  if (world.rank === 3) console.log(count);
});
