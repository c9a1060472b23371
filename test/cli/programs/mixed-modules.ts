// Calls a service of a TypeScript module and one of a CommonJS module, which the test supplies.
import { run } from 'inuktitut';
import old from './old.cjs'; // not require(), and no __dirname
import { double } from './services.js';

const result: number = await run(async (world) =>
  world.call(1, double, 20 + (await world.call(1, old.one))),
);
console.log(result);
