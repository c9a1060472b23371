// Pipes 50000 lines from one child to another, which counts them, and then writes to /dev/stdout.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { run } from 'inuktitut';

await run(async () => {
  const first = spawn('sh', ['-c', 'sleep 0.3; seq 50000; sleep 0.5']);
  await once(spawn('wc', ['-l'], { stdio: [first.stdout, 'inherit', 'inherit'] }), 'close');
  writeFileSync('/dev/stdout', 'written\n');
});
