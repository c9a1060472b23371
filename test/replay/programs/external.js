// Rank 0 calls external() with functions that return, await and fail. The file calls gets a letter
// each time that `read` really runs.
import { once } from 'node:events';
import { appendFileSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { external, run } from 'inuktitut';
import { chatter, endChatter, heard } from './chatter.js';

await run(async (world) => {
  const { rank } = world;
  if (rank === 1) return chatter(world);
  const read = () => (appendFileSync('calls', 'x'), process.pid);
  console.log(external(read).wait(), heard);
  console.log(
    await external(async () => {
      for (let i = Math.random() * 5; i > 0; i--) await sleep(1, Date.now());
      const server = createServer((_, response) => response.end(String(read()))).listen(
        0,
        '127.0.0.1',
      );
      await once(server, 'listening');
      const text = await (await fetch('http://127.0.0.1:' + server.address().port)).text();
      server.close().closeAllConnections();
      return new Map([[text, await external(Math.random)]]);
    }),
    heard,
  );
  await external(() => readFileSync('missing')).catch(({ code }) => console.log(code));
  await external(async () => () => {}).catch(({ code }) => console.log(code));
  endChatter();
});
