// Rank 1 takes part in messages, calls, threads and collectives, and prints what each gave it.
import { run, service } from 'inuktitut';

let asked = 0;
const ask = service('ask', () => asked++);
const fails = service('fails', () => {
  throw new RangeError('no');
});
const sums = service('sums', async (big, { world, source }) => {
  console.log('task', big[0], await world.call(source, ask));
  return big.reduce((a, b) => a + b);
});

await run(async (world) => {
  const { rank, size } = world;
  const port = world.port('p');
  const next = (rank + 1) % size;
  const big = new Float64Array(50_000).fill(Math.random());
  const half = await world.split(rank % 2, -rank);
  const into = Float64Array.of(Math.random());
  const sends = [port.send(1, big, { borrow: true }), port.send(1, { port, rank })];
  for (let i = 0; rank === 1 && i < 2 * size; i++) {
    const { source, value } = await port.recv();
    console.log(source, value[7] ?? value.port.name);
  }
  await Promise.all(sends);
  console.log(
    await world.call(next, ask),
    await world.spawn(next, sums, big),
    await world.call(next, fails).catch(String),
  );
  await half.allreduce(into, 'sum', { into });
  console.log(
    half.rank,
    into[0],
    await world.gather(rank, { root: 1 }),
    await world.reduceAll(ask, undefined, 'sum'),
  );
  await world.quiesce();
});
