// Rank 0 prints a message from each other rank. With INUK_SLOW, rank 1 pauses for longer than the
// timeout, both in loading and in main.
import { run } from 'inuktitut';

function pause() {
  if (process.env.INUK_SLOW && process.env.INUK_RANK === '1')
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2500);
}

pause();

await run(async (world) => {
  const { rank, size } = world;
  const port = world.port('p');
  if (rank === 1) pause();
  if (rank > 0) await port.send(0, rank);
  else for (let i = 1; i < size; i++) console.log((await port.recv({ timeout: 2000 })).value);
});
