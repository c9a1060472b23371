// Prints the word of word.ts, which the test supplies, as the rank and as a thread see it.
import { run, service } from 'inuktitut';
import { word } from './word.js';

const say = service('say', (): string => word);
await run(async (world) => console.log(word, await world.spawn(world.rank, say)));
