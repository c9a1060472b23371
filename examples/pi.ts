// π by throwing darts, in an adaptive loop. The answer has the same digits on any number of workers.
//
//   inuk run -n 2 examples/pi.ts
//   inuk run --threads 2 examples/pi.ts plain tasks     the plain sequential code, and then with tasks
import { run } from 'inuktitut';
import { Random, reduce } from 'inuktitut/tasks';

const [ROUNDS, DARTS] = [500_000, 100];

function hitsOfRound(random: Random): number {
  let hits = 0;
  for (let dart = 0; dart < DARTS; dart++)
    hits += Number(random.next() ** 2 + random.next() ** 2 < 1);
  return hits;
}

const throwing = reduce(
  'darts',
  (_, __, ___, random) => hitsOfRound(random),
  (a, b) => a + b,
  0,
);

function throwPlainly(random: Random): { result: number; steals: number } {
  let result = 0;
  for (let round = 0; round < ROUNDS; round++) result += hitsOfRound(random);
  return { result, steals: 0 };
}

await run(async (world) => {
  if (world.rank > 0) return;
  for (const way of process.argv.length > 2 ? process.argv.slice(2) : ['tasks']) {
    const start = performance.now();
    const random = new Random(1);
    const { result, steals } =
      way === 'plain'
        ? throwPlainly(random)
        : await throwing(world, ROUNDS, { random, draws: 2 * DARTS });
    console.log(
      `π is about ${(4 * result) / ROUNDS / DARTS}, and the next number is ${random.next()}`,
    );
    console.log(`${way}: ${Math.round(performance.now() - start)} ms, ${steals} steals`);
  }
});
