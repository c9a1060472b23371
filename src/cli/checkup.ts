// The job with which `inuk doctor` tries a transport.
import { deepStrictEqual } from 'node:assert';
import { run } from '../index.js';

await run(async (world) => {
  const port = world.port<Uint8Array>('checkup');
  for (const bytes of [8, 1 << 20]) {
    const from = (rank: number): Uint8Array => new Uint8Array(bytes).fill(rank + 1);
    await port.send(1 - world.rank, from(world.rank));
    deepStrictEqual((await port.recv()).value, from(1 - world.rank));
  }
});
