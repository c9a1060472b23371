// Rank 1 is stopped while rank 0 posts to it. Arguments: for how many seconds, and any word if the
// ranks are to connect first.
import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { run, service } from 'inuktitut';

const [seconds, isConnected] = process.argv.slice(2);
const sink = service('sink', () => {});
await run(async (world) => {
  if (isConnected) await world.barrier();
  if (world.rank === 1) {
    spawn('sh', ['-c', 'sleep ' + seconds + '; kill -CONT ' + process.pid], { stdio: 'ignore' });
    process.kill(process.pid, 'SIGSTOP');
  } else {
    await sleep(1000);
    for (let i = 0; i < 400; i++) world.post(1, sink, new Uint8Array(60_000));
  }
  await world.barrier();
  if (world.rank === 0) console.log('done');
});
