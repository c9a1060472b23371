// Every rank prints its process id, and then uses a port, a window and a counter until it is
// killed.
import { setTimeout as sleep } from 'node:timers/promises';
import { AtomicCounter, external, run, service } from 'inuktitut';

const counts = service('counts', async (counter) => {
  for (;;) await sleep(1, counter.add());
});

await run(async (world) => {
  const { rank } = world;
  const port = world.port('p');
  console.log(await external(() => process.pid));
  const window = await world.window(Int32Array, 1);
  const counter = new AtomicCounter();
  void world.spawn(rank, counts, counter);
  for (let n = 1; ; n++) {
    await port.send(1 - rank, await window.fetchAdd(0, 0, 1));
    const { value } = await port.recv();
    if (n % 500 === 0) console.log(n, value, counter.get());
  }
});
