// Arrays are freed by `await using`, and in the second round rank 1 throws while it holds two.
import { run } from 'inuktitut';
import { createArray } from 'inuktitut/arrays';

await run(async (world) => {
  for (const round of [0, 1]) {
    await world.barrier();
    await using a = await createArray(world, Float64Array, [6], { halo: 1 });
    await using b = await a.clone();
    if (round === 1 && world.rank === 1) throw new Error('my own');
    await b.exchangeHalos();
  }
});
