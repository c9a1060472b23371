// Rank 0 uses timers of every kind, and prints how many calls it had heard when each fired.
import timers from 'node:timers';
import promises, { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { run } from 'inuktitut';
import { chatter, endChatter, heard } from './chatter.js';

await run(async (world) => {
  const { rank } = world;
  if (rank === 1) return chatter(world);
  const say = (what) => console.log(what, heard);
  const once = (start) => new Promise(start).then(say);
  clearTimeout(+setTimeout(say, 1, 'cleared'));
  clearImmediate(setImmediate(say, 'cleared'));
  setTimeout(say, 1e6, 'unreferenced').unref();
  await once((done) => setTimeout(done, 2, 'timeout'));
  await once((done) => timers.setImmediate(done, 'immediate'));
  await once((done) => {
    let n = 0;
    setInterval(function () {
      say(++n);
      if (n === 3) {
        clearInterval(this);
        done('interval');
      }
    }, 1);
  });
  await once((done) => {
    let n = 0;
    const timer = setTimeout(() => (n++ ? done('refreshed') : timer.refresh()), 1);
  });
  say(await promisify(setTimeout)(1, 'promisified'));
  say(await promises.scheduler.wait(1));
  for await (const tick of promises.setInterval(1, 'tick')) {
    say(tick);
    break;
  }
  await sleep(1e6, 0, { signal: AbortSignal.timeout(3) }).catch(({ name, cause }) =>
    say([name, cause.name]),
  );
  endChatter();
});
