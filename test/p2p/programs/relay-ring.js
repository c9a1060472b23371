// Each of three ranks starts posts that go on around the ring, and counts those that end with it.
import { run, service } from 'inuktitut';

let count = 0;
const pass = service('pass', ({ hops, bytes }, { world }) => {
  if (hops === 0) count++;
  else world.post((world.rank + 1) % 3, pass, { hops: hops - 1, bytes });
});

await run(async (world) => {
  for (let i = 0; i < 1500; i++)
    await world.post((world.rank + 1) % 3, pass, { hops: 5, bytes: new Uint8Array(32_000) });
  await world.quiesce();
  console.log(count);
});
