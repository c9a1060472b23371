// Locks, hand-over and spawn on one rank, and piscina's spawn beside them if it is installed.
import { strictEqual } from 'node:assert';
import { ownFile } from '../base/places.js';
import { Condition, CountDown, Mutex, service, type World } from '../index.js';
import { chain, increment } from './calls.js';
import type { Figure } from './figure.js';
import type { Bench, Trial } from './measure.js';
import { pthreadsFigures } from './pthreads.js';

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
const share = service<Mutex>('share', () => {});

/** `batch` gives how many operations it saw take effect. */
function trial(
  test: string,
  style: string,
  batch: (count: number) => number | Promise<number>,
): Trial {
  let done = 0;
  return {
    test,
    style,
    batch: async (count) => (done = await batch(count)),
    verify: (count) => strictEqual(done, count),
  };
}

function lockTrials(mutex: Mutex): Trial[] {
  return [
    trial('lock', 'wait', (count) => {
      let done = 0;
      for (; done < count; done++) mutex.lock().wait().release();
      return done;
    }),
    trial('lock', 'try', (count) => {
      let done = 0;
      for (; done < count && mutex.tryLock(); done++) mutex.unlock();
      return done;
    }),
    trial('lock', 'await', async (count) => {
      let done = 0;
      for (; done < count; done++) (await mutex.lock()).release();
      return done;
    }),
  ];
}

function handOverTrial(world: World, style: keyof typeof PLAYERS): Trial {
  const handOver = trial('hand-over', style, async (rounds) => {
    const turn = new Int32Array(new SharedArrayBuffer(4));
    const table = { mutex: new Mutex(), changed: new Condition(), turn, rounds };
    await Promise.all([
      world.spawn(world.rank, partner, { table, style }),
      PLAYERS[style](table, 0),
    ]);
    return turn[0] / 2;
  });
  return { ...handOver, operations: 2 };
}

function missing(style: string, need: string): Figure[] {
  return [{ test: 'peer', style, note: `missing: it needs ${need}` }];
}

async function piscinaFigures(bench: Bench): Promise<Figure[]> {
  const found = await import('piscina').catch(() => undefined);
  if (!found) return missing('piscina', 'npm install piscina');
  const pool = new found.Piscina<number, number>({
    filename: ownFile('bench/increment.js').href,
  });
  const figures = await bench.measure([chain('spawn', 'piscina', (n) => pool.run(n))]);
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
    note: `${LIGHT_THREADS.toLocaleString('en')} blocked at once, in a process of ${megabytes} MB`,
  };
}

export async function threads(bench: Bench): Promise<Figure[]> {
  const { world } = bench;
  const { rank } = world;
  // Light threads are measured first, while the process holds little else.
  const light = await lightThreads();
  // A lock that has never left its thread needs no atomics, which would flatter it.
  const mutex = new Mutex();
  await world.spawn(rank, share, mutex);
  const ours = await bench.measure([
    ...lockTrials(mutex),
    handOverTrial(world, 'wait'),
    handOverTrial(world, 'await'),
    trial('spawn', 'wait', (count) => {
      let n = 0;
      for (let i = 0; i < count; i++) n = world.spawn(rank, increment, n).wait();
      return n;
    }),
    chain('spawn', 'await', (n) => world.spawn(rank, increment, n)),
  ]);
  const pthreads = (rank === 0 && pthreadsFigures()) || missing('pthreads', 'a C compiler, cc');
  const all = [...ours, ...(await piscinaFigures(bench)), ...pthreads, light];
  return [...new Set(all.map(({ test }) => test))].flatMap((test) => {
    const peer = pthreads.find((each) => each.test === test);
    const beside = (figure: Figure): Figure =>
      peer?.us && figure !== peer
        ? { ...figure, note: `${(figure.us! / peer.us).toFixed(2)} × pthreads` }
        : figure;
    return all.filter((each) => each.test === test).map(beside);
  });
}
