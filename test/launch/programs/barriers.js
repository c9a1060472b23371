// Barriers for a minute. The argument is the pause between two of them, in milliseconds.
import { run } from 'inuktitut';

await run(async (world) => {
  await world.barrier();
  if (world.rank === 0) console.log('ready');
  for (const end = Date.now() + 60_000; Date.now() < end; await world.barrier())
    await new Promise((resolve) => setTimeout(resolve, Number(process.argv[2])));
});
