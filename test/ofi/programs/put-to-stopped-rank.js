// Rank 0 prints whether a put has finished while rank 1 is stopped. Rank 1 then prints the value.
import fs from 'node:fs';
import { run } from 'inuktitut';

await run(async (world) => {
  const window = await world.window(Int32Array, 1);
  const pid = await world.broadcast(process.pid, { root: 1 });
  if (world.rank === 0) {
    for (let i = 0; i < 3; i++) await window.put(1, 0, Int32Array.of(i));
    process.kill(pid, 'SIGSTOP');
    const isStopped = (task) =>
      /\) T /.test(fs.readFileSync(`/proc/${pid}/task/${task}/stat`, 'utf8'));
    while (!fs.readdirSync(`/proc/${pid}/task`).every(isStopped));
    const put = window.put(1, 0, Int32Array.of(7));
    await new Promise((go) => setTimeout(go, 200));
    console.log(put.test());
    process.kill(pid, 'SIGCONT');
  }
  await window.fence();
  if (world.rank === 1) console.log(window.local[0]);
});
