// What a rank costs when it is idle, and what more ranks than cores cost.
//
//   node bench/footprint.js
import { setTimeout as sleep } from 'node:timers/promises';
import { launch, run } from 'inuktitut';

const IDLE_MS = 5000;
const LAPS = 2000;

const measurements = {
  async idle(world) {
    await world.barrier();
    await sleep(500);
    const before = process.cpuUsage();
    await (world.rank === 0 ? sleep(IDLE_MS).then(world.barrier) : world.barrier());
    const { user, system } = process.cpuUsage(before);
    const percent = ((user + system) / IDLE_MS / 10).toFixed(2);
    return `${percent}% of a core, ${Math.round(process.memoryUsage.rss() / 1e6)} MB`;
  },

  async ring(world) {
    const port = world.port('token');
    const next = (world.rank + 1) % world.size;
    const hops = [];
    for (let batch = 0; batch < 5; batch++) {
      const start = performance.now();
      for (let lap = 0; lap < LAPS; lap++) {
        if (world.rank === 0) await port.send(next, lap);
        await port.recv();
        if (world.rank > 0) await port.send(next, lap);
      }
      hops.push(((performance.now() - start) * 1000) / LAPS / world.size);
    }
    return `${hops.toSorted((a, b) => a - b)[2].toFixed(1)} µs a hop`;
  },
};

if (process.argv[2]) {
  await run(measurements[process.argv[2]]);
} else {
  for (const transport of ['shm', 'tcp']) {
    const job = (name, ranks) => launch(import.meta.url, { ranks, transport, args: [name] });
    console.log(`${transport}, a rank waiting at a barrier: ${(await job('idle', 2))[1]}`);
    console.log(`${transport}, a token round 8 ranks: ${(await job('ring', 8))[0]}`);
  }
}
