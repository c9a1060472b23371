// Prints every clock and source of chance: in run, on a thread and after run. The test supplies
// early.js, which reads two of them as it loads.
import { early } from './early.js';
import { getRandomValues, randomBytes, randomUUID } from 'node:crypto';
import { performance as perf } from 'node:perf_hooks';
import { hrtime } from 'node:process';
import { run, service } from 'inuktitut';

class Stamp extends Date {}
const look = () =>
  [
    Math.random(),
    Date.now(),
    new Date().toISOString(),
    Date(),
    +new Stamp(),
    performance.now(),
    perf.now(),
    perf.timeOrigin,
    hrtime(),
    process.hrtime([1, 5]),
    process.hrtime.bigint(),
    process.uptime(),
    randomUUID(),
    crypto.randomUUID(),
    randomBytes(4).toString('hex'),
    getRandomValues(new Uint32Array(2)),
    crypto.getRandomValues(new Uint8Array(9)),
    new Date(5) instanceof Date,
    new Stamp() instanceof Stamp,
    new Date().constructor === Date,
  ].join(' ');
const looks = service('looks', look);

await run(async (world) => {
  const { rank } = world;
  console.log(early, look(), await world.spawn(rank, looks));
});
console.log(look());
