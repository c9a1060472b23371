// Main throws while one thread blocks and another computes.
import { run, service } from 'inuktitut';

const forever = service('forever', (block, { world }) => {
  world.port('started').send(0, 1);
  if (block) world.port('never').recv().wait();
  for (const end = Date.now() + 600_000; Date.now() < end;);
});

await run(async (world) => {
  for (const block of [true, false]) void world.spawn(0, forever, block, { dedicated: true });
  for (const _ of [0, 1]) await world.port('started').recv();
  throw new Error('enough');
});
