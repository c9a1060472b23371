// Runs each example of the reference in turn, and starts each line of output with its name.
import { format } from 'node:util';
import { run } from 'inuktitut';
import * as examples from './examples.ts';

const { log } = console;

await run(async (world) => {
  for (const [name, example] of Object.entries(examples)) {
    console.log = (...values) => log(`${name}: ${format(...values)}`);
    await world.barrier();
    await example(world);
    await world.quiesce();
  }
});
