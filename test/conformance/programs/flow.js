import assert from 'node:assert/strict';
import { service } from 'inuktitut';
import { cases, compute, MiB, pattern, sleep } from '../../support/cases.js';

let running = 0;
let mostRunning = 0;
const slow = service('slow', async () => {
  mostRunning = Math.max(mostRunning, ++running);
  await sleep(2);
  running--;
});

let release;
const released = new Promise((resolve) => (release = resolve));
const waitsForRelease = service('waitsForRelease', () => released);
const releases = service('releases', () => release());
let queue = Promise.resolve();
const inTurn = service('inTurn', async () => {
  mostRunning = Math.max(mostRunning, ++running);
  await (queue = queue.then(() => (hurry ? undefined : sleep(250))));
  running--;
});
let hurry = false;
const hurryUp = service('hurryUp', () => void (hurry = true));
const lookUp = service('lookUp', () => sleep(300));
const consume = service('consume', async (count, { world }) => {
  for (let i = 0; i < count; i++) {
    await world.port('p', { capacity: MiB }).recv();
    if (i < 3) await world.call(0, lookUp);
    else if (i === 3) assert.ok((await world.call(0, sentSoFar)) < 10);
  }
});
let sent = 0;
const sentSoFar = service('sentSoFar', () => sent);
const ignore = service('ignore', () => {});

/** How many of `count` awaited sends finish before the receiver receives. */
async function sendUntilFull(world, port, value, count) {
  // Until the receiver has opened the port, it has the default capacity there.
  await world.barrier();
  let finished = 0;
  const sending = (async () => {
    for (let i = 0; world.rank === 0 && i < count; i++, finished++)
      await port.send(1, value, { tag: i });
  })();
  await world.quiesce();
  const beforeReceiving = finished;
  await world.barrier();
  for (let i = 0; world.rank === 1 && i < count; i++) {
    assert.deepEqual(await port.recv(), { value, source: 0, tag: i });
  }
  await sending;
  return beforeReceiving;
}

export default cases(import.meta.url, {
  async 'a port holds at most its capacity from a sender'(world) {
    for (const [value, fits] of [
      [pattern(1000), 834],
      [pattern(200_000), 5],
      [7, 3971],
    ]) {
      const port = world.port(`p${fits}`, { capacity: MiB });
      const finished = await sendUntilFull(world, port, value, 2 * fits);
      if (world.rank === 0) assert.equal(finished, fits);
    }
  },

  async 'a port of no capacity still admits one message of any kind'(world) {
    for (const [i, value] of [undefined, 1, 'text', pattern(3), { data: pattern(MiB) }].entries()) {
      const finished = await sendUntilFull(world, world.port(`p${i}`, { capacity: 0 }), value, 5);
      if (world.rank === 0) assert.equal(finished, 1);
    }
  },

  async 'two ranks may each send one message of any size before receiving'(world) {
    const port = world.port('p', { capacity: 1000 });
    for (const borrow of [true, false, true]) {
      port.send(1 - world.rank, pattern(80 * MiB), { borrow }).wait();
      assert.equal(port.recv().wait().value.length, 80 * MiB);
    }
  },

  async 'a full port delays nothing else, and its held messages can be matched'(world) {
    const port = world.port('p', { capacity: 1000 });
    if (world.rank === 0) {
      const sends = [0, 1, 2, 3].map((tag) => port.send(1, pattern(600), { tag }));
      await world.call(1, ignore);
      assert.equal(sends[3].test(), false);
      await world.port('other').send(1, 'through');
      return Promise.all(sends);
    }
    await world.port('other').recv();
    for (const tag of [3, 0, 2, 1])
      assert.deepEqual((await port.recv({ tag })).value, pattern(600));
  },

  async 'a sender that awaits stays in bounded memory while its receiver computes'(world) {
    const port = world.port('p');
    const data = pattern(50_000);
    for (let i = 0; i < 20_000; i++) {
      if (world.rank === 0) await Promise.all([port.send(1, data), world.post(1, ignore, data)]);
      else await port.recv({ into: data });
      if (world.rank === 1 && i % 5000 === 0) compute(200);
    }
    const peak = process.resourceUsage().maxRSS / 1024;
    assert.ok(peak < 500, `2 GB went through, and the peak was ${peak} MiB`);
  },

  async 'slow async handlers hold a sender that awaits back'(world) {
    for (let i = 0; world.rank === 0 && i < 3000; i++) await world.post(1, slow, pattern(60_000));
    await world.quiesce();
    // A window is 70 of these.
    if (world.rank === 1) assert.ok(mostRunning > 1 && mostRunning < 400, `${mostRunning} at once`);
  },

  async 'backpressure cannot deadlock handlers that wait for a later message'(world) {
    if (world.rank !== 0) return;
    for (let i = 0; i < 20; i++) await world.post(1, waitsForRelease, pattern(MiB));
    await world.post(1, releases);
  },

  'a sender that never awaits gets an error at the limit, and loses nothing': {
    env: { INUK_MAX_BACKLOG: String(32 * MiB) },
    async main(world) {
      const port = world.port('p', { capacity: MiB });
      const data = pattern(10_000);
      const flood = (send) => {
        let sent = 0;
        assert.throws(
          () => {
            for (; sent < 10_000; sent++) send();
          },
          { code: 'ERR_BACKLOG', message: /32 MiB .* rank \d.*INUK_MAX_BACKLOG/ },
        );
        return sent;
      };
      const count = flood(() => port.send(world.rank, data));
      for (let i = 0; i < count; i++) assert.deepEqual((await port.recv()).value, data);
      await world.quiesce();
      assert.ok(flood(() => world.post(world.rank, ignore, data)) > 3000);
      await world.quiesce();
      assert.ok(flood(() => world.call(world.rank, ignore, data)) > 3000);
    },
  },

  async 'handlers that end only now and then hold a sender back too'(world) {
    const end = performance.now() + 3000;
    if (world.rank === 0) {
      while (performance.now() < end) await world.post(1, inTurn, pattern(MiB));
      await world.post(1, hurryUp);
    }
    await world.quiesce();
    if (world.rank === 1) assert.ok(mostRunning < 40, `${mostRunning} at once`);
  },

  async 'a trickle of other posts does not keep waiting handlers from their message'(world) {
    if (world.rank !== 0) return;
    const heartbeat = setInterval(() => world.post(1, ignore), 20);
    for (let i = 0; i < 16; i++) await world.post(1, waitsForRelease, pattern(MiB));
    await world.post(1, releases);
    clearInterval(heartbeat);
  },

  async 'a port keeps its capacity for a handler that receives after main has returned'(world) {
    if (world.rank !== 0) return;
    await world.post(1, consume, 30);
    for (; sent < 30; sent++) await world.port('p', { capacity: MiB }).send(1, pattern(600_000));
  },
});
