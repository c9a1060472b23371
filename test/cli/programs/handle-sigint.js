// Every rank waits for SIGINT and then saves. With the argument "hang" it never ends after that.
import { run } from 'inuktitut';

await run(async (world) => {
  const interrupted = new Promise((resolve) => process.on('SIGINT', resolve));
  await world.barrier();
  console.log('ready');
  await interrupted;
  await world.barrier();
  console.log('saved');
  if (process.argv[2] === 'hang') await new Promise(() => {});
});
