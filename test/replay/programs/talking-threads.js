// The main thread and two others print at once. With INUK_SLOW the main thread starts late.
import { isMainThread } from 'node:worker_threads';
import { CountDown, run, service } from 'inuktitut';

const talk = async (all) => {
  const name = Math.random();
  all.countDown();
  await all.zero();
  if (process.env.INUK_SLOW && isMainThread)
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2500);
  for (let i = 0; i < 300; i++) console.log(name, i);
};
const talks = service('talks', talk);

await run(async (world) => {
  const all = new CountDown(3);
  await Promise.all([talk(all), ...[1, 2].map(() => world.spawn(0, talks, all))]);
});
