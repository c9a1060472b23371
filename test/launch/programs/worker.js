// Sends its argument, and a number that a thread has drawn, to the rank that runs master.ts.
import { run, service } from 'inuktitut';

const draw = service('draw', () => Math.random());
await run(async (world) => {
  await world.port('p').send(0, process.argv[2] + ' ' + (await world.spawn(world.rank, draw)));
  return 'worker';
});
