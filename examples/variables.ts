// The two kinds of shared variable of the language Dino2, each with one element on every rank. Reading
// a remote variable gives its latest value. Reading a buffered one waits for the next that was written.
//
//   inuk run -n 4 examples/variables.ts
import { run, type World } from 'inuktitut';

async function remote(world: World) {
  const window = await world.window(Float64Array, 1);
  return {
    write: (rank: number, value: number) => window.put(rank, 0, Float64Array.of(value)),
    read: async (rank: number) => (await window.get(rank, 0, new Float64Array(1)))[0],
  };
}

function buffered(world: World, name: string) {
  const port = world.port<number>(name);
  return {
    write: (rank: number, value: number) => port.send(rank, value),
    read: async () => (await port.recv()).value,
  };
}

await run(async (world) => {
  const { rank, size } = world;
  const isLast = rank === size - 1;

  // A pipeline needs every value, in order. Each rank has one column of Pascal's triangle.
  const pipe = buffered(world, 'pipe');
  let sum = 0;
  for (let row = 0; row < 10; row++) {
    sum += rank === 0 ? 1 : await pipe.read();
    if (!isLast) await pipe.write(rank + 1, sum);
  }
  if (isLast) console.log(`the pipeline ends with ${sum}`);

  // Chaotic relaxation takes whatever its neighbours have now. It ends in a straight line from 0 to 100.
  const level = await remote(world);
  let own = 0;
  for (let change = Infinity; change > 1e-9;) {
    const before = own;
    for (let step = 0; step < 20; step++) {
      const left = rank === 0 ? 0 : await level.read(rank - 1);
      const right = isLast ? 100 : await level.read(rank + 1);
      await level.write(rank, (own = (left + right) / 2));
    }
    change = await world.allreduce(Math.abs(own - before), 'max');
  }
  const levels = await world.gather(own.toFixed(2), { root: size - 1 });
  if (isLast) console.log(`the levels are ${levels!.join(', ')}`);
});
