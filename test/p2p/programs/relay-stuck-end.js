// Posts pass through an async handler on rank 1 to rank 2, which blocks for 3 s and counts them.
import { run, service } from 'inuktitut';

let count = 0;
const take = service('take', () => void count++);
const pass = service('pass', async (bytes, { world }) => world.post(2, take, await bytes));

await run(async (world) => {
  await world.barrier();
  if (world.rank === 2) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3000);
  if (world.rank === 0)
    for (let i = 0; i < 3000; i++) await world.post(1, pass, new Uint8Array(32_000));
  await world.quiesce();
  if (world.rank === 2) console.log(count);
});
