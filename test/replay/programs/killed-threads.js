// Kills four threads in the middle of their work, and prints how far each had come.
import { AtomicCounter, run, service } from 'inuktitut';

let heard = 0;
const note = service('note', () => heard++);
const counts = service('counts', (counter) => counter.get());
const toils = service('toils', (counter, { world }) => {
  for (;;) world.post(0, note, counter.add()).wait();
});

await run(async (world) => {
  const counter = new AtomicCounter();
  for (let round = 0; round < 4; round++) {
    const controller = new AbortController();
    const join = world.spawn(0, toils, counter, { kill: true, signal: controller.signal });
    for (const goal = heard + 200; heard < goal;) await world.yield();
    controller.abort();
    await join.catch(({ code }) => console.log(code, heard, counter.get()));
  }
  console.log(await world.spawn(0, counts, counter), heard);
});
