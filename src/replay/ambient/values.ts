// Records and replays clocks and random numbers.
import crypto from 'node:crypto';
import workers from 'node:worker_threads';
import { bytesOf } from '../../wire/arrays.js';
import type { Journal } from '../journal.js';
import { ClockName, Fact } from '../log/symbols.js';
import { isMuted } from '../mute.js';
import { seededRandom } from '../random.js';
import { type Callable, replace, wrapExport } from './replace.js';

export function orderValues(journal: Journal): void {
  const start = journal.fact(Fact.Start, () => ({
    seed: crypto.getRandomValues(new Int32Array(4)),
    origin: performance.timeOrigin,
    hrtime: process.hrtime.bigint(),
    uptime: process.uptime(),
    threadId: workers.threadId,
  }));
  // Node's thread ids depend on the order in which threads start, including those of module hooks.
  Reflect.set(workers, 'threadId', start.threadId);
  orderDate(journal, Math.floor(start.origin));
  orderRandomness(journal, seededRandom(start.seed));

  // Readings are rounded to microseconds, so that those of a busy loop mostly repeat and take no
  // room in the log.
  const now = performance.now.bind(performance);
  const microseconds = (): number => Math.floor(now() * 1000);
  replace(
    performance,
    'now',
    () => () => journal.readClock(ClockName.Performance, microseconds) / 1000,
  );
  Object.defineProperty(performance, 'timeOrigin', { value: start.origin, configurable: true });

  const { bigint } = process.hrtime;
  const sinceStart = (): number =>
    journal.readClock(ClockName.Hrtime, () => Number(bigint() - start.hrtime));
  const nanoseconds = (): bigint => start.hrtime + BigInt(sinceStart());
  replace(process, 'hrtime', (real) => (before?: [number, number]) => {
    // The original is called only to validate the argument.
    real(before);
    const span = nanoseconds() - (before ? BigInt(before[0]) * 10n ** 9n + BigInt(before[1]) : 0n);
    return [Number(span / 10n ** 9n), Number(span % 10n ** 9n)];
  });
  replace(process.hrtime, 'bigint', () => nanoseconds);
  replace(process, 'uptime', () => () => start.uptime + sinceStart() / 1e9);
}

function orderDate(journal: Journal, startedAt: number): void {
  const Real = Date;
  // A replay asks for a live reading only if added code reads the date before the recorded code has.
  replace(Real, 'now', (real) => {
    const read = journal.isReplaying ? () => startedAt : real;
    return () => journal.readClock(ClockName.Date, read);
  });
  const ours = new Proxy(Real, {
    construct: (_, args, target) =>
      Reflect.construct(Real, args.length > 0 || isMuted() ? args : [Real.now()], target),
    apply: () => new Real(Real.now()).toString(),
  });
  globalThis.Date = Real.prototype.constructor = ours;
}

function orderRandomness(journal: Journal, random: () => number): void {
  replace(Math, 'random', () => () => (journal.quiet(), random()));
  const { webcrypto, randomUUID } = crypto;
  const filler =
    (real: Callable): Callable =>
    (target: ArrayBufferView | ArrayBuffer, ...rest) => {
      real.call(webcrypto, target, ...rest);
      const bytes = ArrayBuffer.isView(target) ? bytesOf(target) : new Uint8Array(target);
      bytes.set(journal.fact(Fact.Random, () => bytes));
      return target;
    };
  // The module's own getRandomValues calls this one.
  replace(webcrypto, 'getRandomValues', filler);
  wrapExport(crypto, 'randomFillSync', filler);
  replace(webcrypto, 'randomUUID', () => () => journal.fact(Fact.Random, randomUUID));
  for (const name of ['randomUUID', 'randomBytes', 'randomInt']) {
    wrapExport(crypto, name, (real) => (...args) => {
      const live: unknown = real(...args);
      // A call with a callback returns nothing, and counts as I/O.
      return live === undefined ? undefined : journal.fact(Fact.Random, () => live);
    });
  }
}
