// Benchmarks of whether the speed lasts in a real program: with many types, long queues and timers.
import { strictEqual } from 'node:assert';
import { service, type World } from '../index.js';
import { allreduceTrial, barrierTrial } from './collectives.js';
import type { Figure } from './figure.js';
import type { Bench, Trial } from './measure.js';
import { objectTrial, pingpongTrial } from './pingpong.js';
import { streamTrial } from './streams.js';

const CROWD = 100_000;
const ARRAYS = [
  Int8Array,
  Uint16Array,
  Int32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  Uint8Array,
];
const PLAIN = [undefined, null, true, 7, 0.5, 7n, 'text', [1, 'two'], { a: 1 }, { b: { c: [] } }];
const BUILT_IN = [
  new Map([[1, 2]]),
  new Set([1]),
  new Date(0),
  /x/,
  Buffer.from('a'),
  new ArrayBuffer(8),
];
const VALUES: unknown[] = [
  ...ARRAYS.flatMap((type) => [new type(1), new type(500)]),
  ...PLAIN,
  ...BUILT_IN,
];
const SERVICES = Array.from({ length: 60 }, (_, i) =>
  service<unknown, unknown>(
    `kind ${i}`,
    [(value: unknown) => value, async () => i, () => {}][i % 3],
  ),
);

/** Takes every common path of the library, with values of every type. */
async function season(world: World): Promise<void> {
  const [right, left] = [1, world.size - 1].map((step) => (world.rank + step) % world.size);
  for (let i = 0; i < 6000; i++) {
    const [value, target] = [VALUES[i % VALUES.length], SERVICES[i % 59]];
    const port = world.port(`kind ${i % 50}`);
    const into =
      ArrayBuffer.isView(value) && i % 7 > 2 ? (structuredClone(value) as Uint8Array) : undefined;
    const received = port.recv(
      [undefined, { from: left }, { into, tag: 0 }, { timeout: 60_000 }][i % 4],
    );
    void port.send(right, value, [undefined, { tag: 0 }, { borrow: true }][i % 3]);
    void world.post(right, target, value);
    if (i % 11 === 0) received.wait();
    await Promise.all([received, world.call(left, target, value)]);
    if (i % 5 === 0) await [world.allgather, world.broadcast][i % 2](value);
    if (i % 9 === 0)
      await world.allreduce(new ARRAYS[i % ARRAYS.length](3) as Int32Array, i % 2 ? 'max' : 'sum');
  }
}

/** The main figures again, in a process whose compiled code has had to serve everything else. */
export async function seasoned(bench: Bench): Promise<Figure[]> {
  bench.onTrial('seasoning');
  await season(bench.world);
  const pairs = [
    pingpongTrial(bench, 'wait', 8),
    pingpongTrial(bench, 'await', 8),
    objectTrial(bench),
  ];
  const all = [streamTrial(bench, 'number'), barrierTrial(bench), allreduceTrial(bench, 8)];
  return [...(await bench.measurePair(pairs)), ...(await bench.measure(all))];
}

/** A message to this same rank, and its receive, on a port where others wait that do not match. */
export async function matching(bench: Bench): Promise<Figure[]> {
  const { world } = bench;
  const { rank } = world;
  const trial = (style: string): Trial => {
    const port = world.port<number>(style);
    let sum = 0;
    return {
      test: 'matching',
      style,
      batch(rounds) {
        sum = 0;
        for (let i = 0; i < rounds && rank === 0; i++) {
          void port.send(0, 1, { tag: -1 });
          sum += port.recv({ tag: -1 }).wait().value;
        }
      },
      verify: (rounds) => strictEqual(sum, rank === 0 ? rounds : 0),
    };
  };
  const styles = ['none waiting', '100k messages', '100k receives'];
  const [, messages, receives] = styles.map((style) => world.port<number>(style));
  const tags = Array.from({ length: rank === 0 ? CROWD : 0 }, (_, tag) => tag);
  const waiting = tags.map((tag) => receives.recv({ tag }));
  for (const tag of tags) await messages.send(0, tag, { tag });
  const figures = await bench.measure(styles.map(trial));
  for (const receive of waiting) receive.cancel();
  for (const tag of tags) strictEqual((await messages.recv()).value, tag);
  return figures;
}

/** How late an interval of 1 ms fires on any rank, while messages flow flat out. */
export async function timers(bench: Bench): Promise<Figure[]> {
  const { world, peer, effort } = bench;
  const figures: Figure[] = [];
  for (const trial of [pingpongTrial(bench, 'await', 8), streamTrial(bench, 'number')]) {
    const [{ us }] = await bench.measurePair([trial]);
    // The peer must have checked its count before more posts come.
    await world.barrier();
    const delays = [0];
    let last = performance.now();
    const interval = setInterval(() => delays.push(-last + (last = performance.now()) - 1), 1);
    const rounds = Math.ceil((effort * 250_000) / us! / trial.operations!);
    if (peer !== undefined) await trial.batch(rounds);
    await world.barrier();
    clearInterval(interval);
    delays.sort((a, b) => b - a);
    const [worst, value] = await world.allreduce(
      Float64Array.of(delays[0], delays[Math.floor(delays.length / 100)]),
      'max',
    );
    const note = `99th percentile; ${worst.toFixed(1)} ms at worst`;
    figures.push({ test: 'timers', style: trial.test, value, unit: 'ms late', note });
  }
  return figures;
}
