// Prints the async context of three timers, and then imports waits.js, which the test supplies and
// which awaits a post from rank 1.
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { run, service } from 'inuktitut';

let wake;
globalThis.isReady = new Promise((resolve) => (wake = resolve));
const ready = service('ready', () => wake());

await run(async (world) => {
  const { rank } = world;
  if (rank === 1) return sleep(300).then(() => world.post(0, ready));
  const storage = new AsyncLocalStorage();
  await Promise.all(
    [3, 2, 1].map((n) =>
      storage.run(
        n,
        () => new Promise((done) => setTimeout(() => done(console.log(n, storage.getStore())), n)),
      ),
    ),
  );
  const late = sleep(8000, 'held up', { ref: false });
  console.log(
    await Promise.race([
      late,
      Promise.all([import('./waits.js'), import('./waits.js')]).then(() => 'loaded'),
    ]),
  );
});
