// Rank 0 prints its stdin, which it reads in the way that the argument names.
import fs, { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { run } from 'inuktitut';
import { chatter, endChatter, heard } from './chatter.js';

const READERS = {
  async lines() {
    for await (const line of createInterface({ input: process.stdin })) console.log(line, heard);
  },
  async 'a stream of its own'() {
    for await (const text of fs.createReadStream('/dev/stdin', 'utf8'))
      console.log(text.trim(), heard);
  },
  async 'a file with a callback'() {
    console.log(
      (await new Promise((done) => fs.readFile(0, 'utf8', (_, text) => done(text)))).trim(),
      heard,
    );
  },
  'a whole file'() {
    console.log(readFileSync(0, 'utf8').trim(), heard);
  },
};

await run(async (world) => {
  const { rank } = world;
  if (rank === 1) return chatter(world);
  console.log('ready');
  await READERS[process.argv[2]]();
  endChatter();
});
