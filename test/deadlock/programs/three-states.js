// Until stdin ends, rank 0 waits for I/O, rank 1 blocks in a receive and rank 2 keeps running.
import { run } from 'inuktitut';

await run(async (world) => {
  const port = world.port('p');
  await world.barrier();
  console.log('ready');
  if (world.rank === 0) await new Promise((resolve) => process.stdin.on('end', resolve).resume());
  else if (world.rank === 1) port.recv({ from: 0 }).wait();
  else for (const received = port.recv(); !received.test(); await new Promise((go) => go()));
  if (world.rank === 0) for (const to of [1, 2]) await port.send(to, 0);
});
