// A short tour: npm start, or inuk run -n 4 examples/demo.ts
import { external, run, service } from 'inuktitut';

// The process id differs from run to run, so a recording must keep it.
const pid = await external(() => process.pid);

const countPrimes = service('countPrimes', ({ from, to }: { from: number; to: number }) => {
  let count = 0;
  for (let n = Math.max(from, 2); n < to; n++) {
    let divisor = 2;
    while (divisor * divisor <= n && n % divisor !== 0) divisor++;
    if (divisor * divisor > n) count++;
  }
  return { count, pid };
});

await run(async (world) => {
  const { rank, size } = world;
  const say = (line: string): void => void (rank === 0 && console.log(line));
  const next = (rank + 1) % size;
  say(`${size} ranks on ${world.hostOf(0)}, over ${world.transportTo(next)}`);

  say('\nRank 0 calls every rank, to count the primes below a million:');
  if (rank === 0) {
    const edge = (index: number): number => Math.round((1e6 * index) / size);
    const answers = await Promise.all(
      world.members.map((to) => world.call(to, countPrimes, { from: edge(to), to: edge(to + 1) })),
    );
    answers.forEach(({ count, pid }, to) => say(`  rank ${to} (process ${pid}) found ${count}`));
    say(`  ${answers.reduce((sum, { count }) => sum + count, 0)} in all`);
  }

  /** Passes `value` round the ring, each rank adding 1 to its first element. Gives seconds a hop. */
  async function circulate(value: Float64Array, laps: number): Promise<number> {
    const ring = world.port<Float64Array>('ring');
    await world.barrier();
    const start = performance.now();
    for (let lap = 0; lap < laps; lap++) {
      if (rank > 0) await ring.recv({ into: value });
      value[0]++;
      await ring.send(next, value, { borrow: true });
      if (rank === 0) await ring.recv({ into: value });
    }
    return (performance.now() - start) / 1000 / value[0];
  }

  say('\nArrays go round the ranks, through a port:');
  const token = new Float64Array(1);
  const tokenHop = await circulate(token, 5000);
  say(`  8 bytes: ${token[0]} hops, ${(tokenHop * 1e6).toFixed(1)} µs each`);
  const block = new Float64Array(1 << 19);
  const blockHop = await circulate(block, 100);
  say(`  4 MiB: ${block[0]} hops, ${(block.byteLength / blockHop / 1e9).toFixed(1)} GB/s`);
});
