// A race that plain runs hardly ever show. docs/debugging.md finds and mends it.
//
//   inuk explore -n 3 examples/race.ts
import { equal } from 'node:assert';
import { run, service } from 'inuktitut';

let price = 0;
const setPrice = service('setPrice', (value: number) => void (price = value));
const quote = service('quote', (count: number) => count * price);

await run(async (world) => {
  const open = world.port('open');
  await world.barrier();
  if (world.rank === 0) {
    await world.post(2, setPrice, 7);
    await open.send(1, true);
  } else if (world.rank === 1) {
    await open.recv();
    equal(await world.call(2, quote, 3), 21);
  }
});
