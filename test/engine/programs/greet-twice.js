// Ranks 0 and 1 greet each other at the same moment, twice, with a pause for the test between.
import { once } from 'node:events';
import { run } from 'inuktitut';

await run(async (world) => {
  const port = world.port('p');
  const greet = async () => {
    if (world.rank > 1) return;
    await port.send(1 - world.rank, 'hello');
    return (await port.recv()).value;
  };
  const signalled = once(process, 'SIGUSR2');
  await greet();
  console.log(world.rank, process.pid);
  if (world.rank === 0) await once(process.stdin.resume(), 'end');
  if (world.rank === 2) await signalled;
  console.log(await greet());
});
