// Saves its state when it is signalled, which takes longer than a failed job's ranks are given.
// With "exits", each rank then exits, rank 0 last. With "alone", only rank 0 listens.
import { setTimeout as sleep } from 'node:timers/promises';
import { run } from 'inuktitut';

const [style] = process.argv.slice(2);
const rank = Number(process.env.INUK_RANK);
const signals = [];
const signalled = new Promise((resolve) => {
  if (style === 'alone' && rank > 0) return;
  for (const name of ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGUSR1', 'SIGUSR2'])
    process.on(name, () => resolve(signals.push(name)));
});
const keepAlive = setTimeout(() => process.exit(9), 100_000);

await run(async (world) => {
  await world.barrier();
  if (rank === 0) console.log('ready');
  await signalled;
  await sleep(style && rank > 0 ? 0 : 2000);
  if (style === 'throws' && rank === 0) throw new Error('the disk is full');
  console.log(`${rank} saved after ${signals.join()}`);
  if (style) process.exit(0);
});
clearTimeout(keepAlive);
