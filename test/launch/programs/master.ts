// Prints one message from each of the other ranks, which run worker.js.
import { run } from 'inuktitut';

await run(async (world): Promise<string> => {
  for (let left = world.size - 1; left > 0; left--)
    console.log((await world.port('p').recv()).value);
  return 'master';
});
