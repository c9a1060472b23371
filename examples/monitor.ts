// A monitor as in the language CCC: it lives on one rank, its functions exclude each other, and those
// that are marked as readers run at the same time. Here it guards two accounts.
//
//   inuk run -n 3 examples/monitor.ts
import { setTimeout as sleep } from 'node:timers/promises';
import { run, RwLock, type Service, service } from 'inuktitut';

/** Declares the functions of a monitor. Each call of one is a light thread on the rank that is called. */
function monitor(name: string) {
  const lock = new RwLock();
  const entry =
    (mode: 'read' | 'write') =>
    <A, R>(title: string, body: (arg: A) => Promise<R>): Service<A, R> =>
      service(`${name}.${title}`, async (arg: A) => {
        const guard = await lock[mode]();
        return body(arg).finally(() => guard.release());
      });
  return { reader: entry('read'), writer: entry('write') };
}

const accounts = { from: 1000, to: 0 };
let [readers, mostReaders] = [0, 0];
const bank = monitor('bank');

// Both pause in the middle, where the sum would be wrong if they could overlap.
const transfer = bank.writer('transfer', async (amount: number) => {
  accounts.from -= amount;
  await sleep(1);
  accounts.to += amount;
});
const total = bank.reader('total', async () => {
  const { from } = accounts;
  mostReaders = Math.max(mostReaders, ++readers);
  await sleep(10);
  readers--;
  return from + accounts.to;
});

await run(async (world) => {
  const totals: number[] = [];
  for (let round = 0; round < 10; round++) {
    await world.call(0, transfer, 7);
    totals.push(
      ...(await Promise.all([world.call(0, total, undefined), world.call(0, total, undefined)])),
    );
  }
  const seen = new Set((await world.allgather(totals)).flat());
  if (world.rank === 0)
    console.log(
      `${accounts.to} moved; every total was ${[...seen].join(' or ')}; up to ${mostReaders} read at once`,
    );
});
