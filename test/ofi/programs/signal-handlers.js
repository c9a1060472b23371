// Checks that V8's handler for a WebAssembly trap, and the program's own for SIGTERM, both work.
import assert from 'node:assert';
import { run } from 'inuktitut';

const signalled = new Promise((go) => process.once('SIGTERM', go));

await run(async (world) => {
  await world.barrier();
  // A module with one page of memory, whose function f loads from address -1.
  const bytes = Buffer.from(
    '0061736d010000000105016000017f030201000503010001070501016600000a09010700417f2802000b',
    'hex',
  );
  assert.throws(new WebAssembly.Instance(new WebAssembly.Module(bytes)).exports.f, /out of bounds/);
  const alive = setInterval(() => {}, 1000);
  process.kill(process.pid, 'SIGTERM');
  await signalled;
  clearInterval(alive);
  await world.barrier();
});
