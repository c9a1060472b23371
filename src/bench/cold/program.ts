// program.js NAME runs a kernel, a program with I/O or a way of sending on two ranks, and prints its result as JSON.
import { run, type World } from '../../index.js';
import { FIRST_ROUNDS, type IoProgramName, type KernelName } from '../names.js';
import { IO_PROGRAMS } from './io-programs.js';
import { KERNELS } from './kernels.js';

const [out, into] = [new Float64Array(1), new Float64Array(1)];

/** Each round is two operations: a message each way, or two sums. */
const ROUNDS: Record<string, (world: World, rounds: number) => unknown> = {
  wait(world, rounds) {
    const [port, from] = [world.port<Float64Array>('ball'), 1 - world.rank];
    for (let i = 0; i < rounds; i++) {
      if (from === 1) port.send(from, out).wait();
      port.recv({ from, into }).wait();
      if (from === 0) port.send(from, out).wait();
    }
  },
  async await(world, rounds) {
    const [port, from] = [world.port<Float64Array>('ball'), 1 - world.rank];
    for (let i = 0; i < rounds; i++) {
      if (from === 1) await port.send(from, out);
      await port.recv({ from, into });
      if (from === 0) await port.send(from, out);
    }
  },
  async allreduce(world, rounds) {
    for (let i = 0; i < 2 * rounds; i++) await world.allreduce(i, 'sum');
  },
};

async function timeKernel(world: World, name: KernelName | IoProgramName): Promise<object> {
  const start = performance.now();
  const answer = await { ...KERNELS, ...IO_PROGRAMS }[name](world);
  return { answer, ms: performance.now() - start };
}

/** Gives the microseconds of one operation in each span of rounds. */
async function timeSpans(world: World, name: string): Promise<object> {
  const us: number[] = [];
  for (const [span, end] of FIRST_ROUNDS.entries()) {
    const rounds = end - (FIRST_ROUNDS[span - 1] ?? 0);
    const start = performance.now();
    await ROUNDS[name](world, rounds);
    us.push((1000 * (performance.now() - start)) / (2 * rounds));
  }
  return { us };
}

await run(async (world) => {
  const name = process.argv[2];
  // The ranks start at different times, which is no part of a kernel.
  await world.barrier();
  const result = await (name in ROUNDS
    ? timeSpans(world, name)
    : timeKernel(world, name as KernelName));
  if (world.rank === 0) console.log(JSON.stringify(result));
});
