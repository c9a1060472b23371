// Rank 0 uses fs/promises and import(), and prints how many calls it had heard when each ended. The
// test supplies the files.
import fs from 'node:fs';
import { open, readFile } from 'node:fs/promises';
import { run } from 'inuktitut';
import { chatter, endChatter, heard } from './chatter.js';

await readFile('data.txt');

globalThis.heard = () => heard;

await run(async (world) => {
  const { rank } = world;
  if (rank === 1) return chatter(world);
  const say = (what) => console.log(what, heard);
  await Promise.all([
    readFile('data.txt', 'utf8').then(({ length }) => say(length)),
    fs.promises.stat('no').catch(({ code }) => say(code)),
  ]);
  say((await import('./late.ts')).made);
  say((await (await import('./old.cjs')).load()).at);
  await import('./missing.js').catch(({ code }) => say(code));
  const file = await open('out.txt', 'w');
  say((await file.write('written')).bytesWritten);
  await file.close();
  for await (const { name } of await fs.promises.opendir('node_modules')) say(name);
  endChatter();
});
