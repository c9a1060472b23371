// All that a remote rank, the last, can do. Every rank checks its own results.
import { readFileSync } from 'node:fs';
import { firstOf, Mutex, run, service } from 'inuktitut';

const inTab = typeof document !== 'undefined';
const same = (found, wanted) => {
  if (JSON.stringify(found) !== JSON.stringify(wanted))
    throw new Error(`${JSON.stringify(found)} is not ${JSON.stringify(wanted)}`);
};
const codeOf = (action) =>
  (async () => action())().then(
    () => 'none',
    (error) => error.code,
  );
const filled = (length, seed) => new Int32Array(length).map((_, i) => i + seed);
const sum = (array) => array.reduce((a, b) => a + b, 0);

const echo = service('echo', (value) => value);
const rankOf = service('rankOf', (_, { world }) => world.rank);
const fails = service('fails', () => Promise.reject(new RangeError('on purpose')));
const answer = service('answer', ({ port, to }) => port.send(to, 'answered'));
const ask = service('ask', (to, { world }) => world.call(to, rankOf));
const listen = service('listen', async (_, { world }) => {
  for await (const message of world.port('idle')) throw new Error(message.value);
});

await run(async (world) => {
  const { rank, size } = world;
  const last = size - 1;
  const [right, left] = [(rank + 1) % size, (rank + last) % size];

  for (const to of [right, rank]) {
    const value = { map: new Map([[1, 2n]]), big: filled(700_000, rank), text: 'é'.repeat(90_000) };
    const back = await world.call(to, echo, value);
    same([back.map.get(1) === 2n, sum(back.big), back.text], [true, sum(value.big), value.text]);
    same(await world.call(to, fails).catch((error) => error instanceof RangeError), true);
  }
  const reply = world.port();
  await world.post(right, answer, { port: reply, to: rank });
  same((await reply.recv()).value, 'answered');
  const ring = world.port('ring', { capacity: 4096 });
  for (let i = 0; i < 200; i++) ring.send(right, filled(i === 99 ? 100_000 : 9, i), { tag: i });
  for (let i = 0; i < 200; i++) same((await ring.recv({ from: left })).value[8], i + 8);
  same(await codeOf(() => ring.recv({ timeout: 5 })), 'ERR_TIMEOUT');
  same(await firstOf([world.call(right, echo, 1)]), 0);
  (await new Mutex().lock()).release();

  same(await world.callAll(rankOf), world.members);
  same(await world.allgather(rank), world.members);
  same(await world.allreduce(String(rank), (a, b) => a + b), world.members.join(''));
  same((await world.allreduce(filled(50_000, 0), 'sum'))[7], 7 * size);
  same(
    sum(await world.broadcast(filled(400_000, rank), { root: last })),
    sum(filled(400_000, last)),
  );
  const group = await world.split(rank === last ? 1 : 0);
  same(await group.allreduce(1, 'sum'), rank === last ? 1 : last);

  const window = await world.window(Int32Array, 100_000);
  await window.put(right, 1, filled(99_999, rank));
  await window.fence();
  same(sum(window.local), sum(filled(99_999, left)));
  same(sum(await window.get(right, 1, new Int32Array(99_999))), sum(filled(99_999, rank)));
  await window.fence();
  const tickets = await world.allgather(await window.fetchAdd(last, 0, 1));
  same(tickets.toSorted(), world.members);
  for (const owner of [0, last]) {
    await window.lock(owner);
    await window.put(
      owner,
      0,
      (await window.get(owner, 0, new Int32Array(1))).map((n) => n + 10),
    );
    await window.unlock(owner);
  }
  await world.barrier();
  same(window.local[0], rank === 0 ? 10 * size : rank === last ? 11 * size : 0);
  await window.free();

  same(await codeOf(() => world.spawn(last, echo, 1)), 'ERR_UNSUPPORTED');
  same(
    await codeOf(() => world.spawn(0, ask, last)),
    world.threads === 0 ? 'ERR_UNSUPPORTED' : 'none',
  );
  same(await codeOf(() => world.call(0, echo, 1).wait()), inTab ? 'ERR_WOULD_BLOCK' : 'none');
  if (inTab) same(await codeOf(() => readFileSync('file')), 'ERR_UNSUPPORTED');
  await world.quiesce();
  await world.post(right, listen);

  const random = await world.broadcast(Math.random(), { root: last });
  const links = world.members.map(world.transportTo).join();
  console.log(`${rank} ${links} <b>${process.argv[2]}</b>`, { tickets, random });
  return rank;
});
