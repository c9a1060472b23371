// Both ranks print their process ids. Rank 1 then stays out of the library until rank 0, once stdin
// has ended, writes to its window.
import { run } from 'inuktitut';

await run(async (world) => {
  const window = await world.window(Int32Array, 1);
  await window.fetchAdd(1 - world.rank, 0, 1);
  await window.fence();
  console.log(process.pid);
  if (world.rank === 1)
    while (Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20) && window.local[0] < 3);
  else {
    await new Promise((go) => process.stdin.on('end', go).resume());
    await window.fetchAdd(1, 0, 1);
    await new Promise((go) => setTimeout(go, 300));
    await window.put(1, 0, Int32Array.of(3));
  }
});
