// Locks, hand-over and spawn on one rank, and piscina's spawn beside them if it is installed.
import { strictEqual } from 'node:assert';
import { Condition, CountDown, Mutex, run, service, type World } from '../../index.js';
import { type Figure, measure, type Trial } from './measure.js';

const LIGHT_THREADS = 100_000;

interface Table {
  readonly mutex: Mutex;
  readonly changed: Condition;
  /** Counts the turns taken. */
  readonly turn: Int32Array;
  readonly rounds: number;
}

function takeTurns({ mutex, changed, turn, rounds }: Table, side: number): void {
  const isMine = (): boolean => turn[0] % 2 === side;
  for (let i = 0; i < rounds; i++) {
    mutex.lock().wait();
    changed.until(mutex, isMine).wait();
    turn[0]++;
    changed.notify();
    mutex.unlock();
  }
}

async function takeTurnsAwaiting(
  { mutex, changed, turn, rounds }: Table,
  side: number,
): Promise<void> {
  const isMine = (): boolean => turn[0] % 2 === side;
  for (let i = 0; i < rounds; i++) {
    await mutex.lock();
    await changed.until(mutex, isMine);
    turn[0]++;
    changed.notify();
    mutex.unlock();
  }
}

const PLAYERS = { wait: takeTurns, await: takeTurnsAwaiting };
const partner = service(
  'partner',
  ({ table, style }: { table: Table; style: keyof typeof PLAYERS }) => PLAYERS[style](table, 1),
);
const increment = service('increment', (n: number) => n + 1);
const share = service<Mutex>('share', () => {});

/** `batch` gives how many operations it saw take effect. */
function trial(
  test: string,
  style: string,
  operations: number,
  batch: (operations: number) => number | Promise<number>,
): Trial {
  let done = 0;
  return {
    test,
    style,
    operations,
    batch: async () => (done = await batch(operations)),
    verify: () => strictEqual(done, operations),
  };
}

function lockTrials(mutex: Mutex): Trial[] {
  return [
    trial('lock', 'wait', 500_000, (count) => {
      let done = 0;
      for (; done < count; done++) mutex.lock().wait().release();
      return done;
    }),
    trial('lock', 'try', 500_000, (count) => {
      let done = 0;
      for (; done < count && mutex.tryLock(); done++) mutex.unlock();
      return done;
    }),
    trial('lock', 'await', 200_000, async (count) => {
      let done = 0;
      for (; done < count; done++) (await mutex.lock()).release();
      return done;
    }),
  ];
}

function handOverTrial(world: World, style: keyof typeof PLAYERS): Trial {
  return trial('hand-over', style, 4000, async (count) => {
    const turn = new Int32Array(new SharedArrayBuffer(4));
    const table = { mutex: new Mutex(), changed: new Condition(), turn, rounds: count / 2 };
    await Promise.all([world.spawn(0, partner, { table, style }), PLAYERS[style](table, 0)]);
    return turn[0];
  });
}

function chain(style: string, operations: number, step: (n: number) => Promise<number>): Trial {
  return trial('spawn', style, operations, async (count) => {
    let n = 0;
    for (let i = 0; i < count; i++) n = await step(n);
    return n;
  });
}

async function piscinaFigures(world: World): Promise<Figure[]> {
  const found = await import('piscina').catch(() => undefined);
  if (!found) return [];
  const pool = new found.Piscina<number, number>({
    filename: new URL('increment.js', import.meta.url).href,
  });
  const figures = await measure(world, [chain('piscina', 1000, (n) => pool.run(n))]);
  await pool.destroy();
  return figures;
}

async function lightThreads(): Promise<Figure> {
  const gate = new CountDown(1);
  const start = performance.now();
  const threads = Array.from({ length: LIGHT_THREADS }, async () => await gate.zero());
  await new Promise(setImmediate);
  const megabytes = Math.round(process.memoryUsage.rss() / 1e6);
  gate.countDown();
  await Promise.all(threads);
  return {
    test: 'light',
    style: 'await',
    us: ((performance.now() - start) * 1000) / LIGHT_THREADS,
    megabytes,
  };
}

await run(async (world) => {
  // First, while the process holds nothing else.
  const light = await lightThreads();
  // A lock that has never left its thread needs no atomics, which would flatter it.
  const mutex = new Mutex();
  await world.spawn(0, share, mutex);
  const ours = await measure(world, [
    ...lockTrials(mutex),
    handOverTrial(world, 'wait'),
    handOverTrial(world, 'await'),
    trial('spawn', 'wait', 4000, (count) => {
      let n = 0;
      for (let i = 0; i < count; i++) n = world.spawn(0, increment, n).wait();
      return n;
    }),
    chain('await', 4000, (n) => world.spawn(0, increment, n)),
  ]);
  return [...ours, ...(await piscinaFigures(world)), light];
});
