// A Fibonacci number by accumulation. The tasks do next to nothing, so this shows what a fork costs.
//
//   inuk run -n 2 examples/fibonacci.ts
import { run } from 'inuktitut';
import { accumulate, execute, shared, task, value } from 'inuktitut/tasks';

const N = 30;

const fibonacci = task(
  'fibonacci',
  [value<number>(), accumulate((a: number, b) => a + b)],
  (n, total) => {
    if (n < 2) return total.add(n);
    fibonacci.fork(n - 1, total);
    fibonacci.fork(n - 2, total);
  },
);

await run(async (world) => {
  if (world.rank > 0) return;
  const start = performance.now();
  const total = shared(0);
  const { tasks, steals } = await execute(world, fibonacci, N, total);
  console.log(`F(${N}) is ${total.get()}, by ${tasks} tasks`);
  console.log(`tasks: ${Math.round(performance.now() - start)} ms, ${steals} steals`);
});
