// Rank 1 blocks for 11 s before run, and rank 0 for as long after it.
import { run } from 'inuktitut';

const work = (rank) =>
  process.env.INUK_RANK === rank &&
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 11_000);
work('1');
await run((world) => world.barrier());
work('0');
console.log('written');
