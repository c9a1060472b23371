// Every rank prints its host, the length of stdin and GREETING, and then 2 MB to stderr.
import { text } from 'node:stream/consumers';
import { run } from 'inuktitut';

await run(async (world) => {
  const input = await world.broadcast(world.rank === 0 ? await text(process.stdin) : '');
  console.log(world.hostOf(world.rank), input.length, process.env.GREETING);
  for (let i = 0; i < 2000; i++) console.error(String(world.rank).repeat(999));
});
