// A module for jobs that are ended from outside, or by a fourth rank.

/** Rank 0 awaits, rank 1 blocks and rank 2 computes and ignores SIGTERM, each for ever. */
export async function keepBusy(world) {
  if (world.rank === 2) process.on('SIGTERM', () => {});
  await world.barrier();
  console.log(world.rank, process.pid);
  if (world.rank === 0) await world.port('never').recv();
  if (world.rank === 1) world.port('never').recv().wait();
  for (const end = Date.now() + 300_000; world.rank === 2 && Date.now() < end;);
}
