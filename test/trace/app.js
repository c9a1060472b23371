import { mark, run, service } from 'inuktitut';

const NAME = '</script><img src=x onerror="document.title=1">, "#';
const square = service(NAME, (n) => n * n);
const later = service('later', async (n, { world }) => world.call(0, square, n));

await run(async (world) => {
  const { rank, size } = world;
  const port = world.port('ring');
  if (rank === 0) mark('first', { big: 1n });
  for (let lap = 0; lap < Number(process.argv[2] ?? 2); lap++) {
    if (rank === 0) await port.send(1, new Uint8Array(lap === 1 ? 100_000 : 8));
    port.recv().wait();
    if (rank > 0) await port.send((rank + 1) % size, lap);
    mark('lap', lap);
  }
  await world.call((rank + 1) % size, later, rank);
  if (rank === 0) await world.spawn(1, later, 3);
  const window = await world.window(Int32Array, 1);
  await window.fetchAdd(0, 0, 1);
  await window.free();
  if (rank === size - 1) mark('last');
});
