// traffic.js ROUNDS [MS]: mixed, checked traffic. Under --expose-gc each rank gives its MiB at each quarter.
// With MS, rank 1 has a thread join in, and kills it after so long.
import { equal } from 'node:assert';
import { Mutex, run, service } from 'inuktitut';

const SIZES = [0, 8, 1000, 70_000, 400_000];
const [rounds, threadLife] = process.argv.slice(2).map(Number);

const sum = (data) => data.reduce((total, byte, at) => (total + byte * (at | 1)) | 0, 0);

function parcel(serial) {
  const data = new Uint8Array(SIZES[serial % SIZES.length]).fill(serial);
  if (data.length > 0) data[serial % data.length]++;
  return { serial, data, sum: sum(data) };
}

const seen = { post: 0, port: 0 };
function check(way, { serial, data, sum: expected }) {
  equal(serial, seen[way]++);
  equal(sum(data), expected);
}

const take = service('take', (each) => check('post', each));
const echo = service('echo', async (value) => value);
const hold = service('hold', (mutex) => mutex.lock().wait().release());

const busy = service('busy', ({ mutex, window }, { world }) => {
  for (let serial = 0; serial < rounds; serial++) {
    const guard = mutex.lock().wait();
    world.call(0, echo, parcel(serial)).wait();
    window.get(0, 0, new Int32Array(1)).wait();
    guard.release();
  }
});

await run(async (world) => {
  const { rank, size } = world;
  const right = (rank + 1) % size;
  const [port, mutex] = [world.port('p'), new Mutex()];
  const window = await world.window(Int32Array, 1);
  const memory = [];
  if (rank === 1 && threadLife !== undefined) {
    const options = { dedicated: true, kill: true, timeout: threadLife };
    // Nobody observes it, so its end fails the job.
    void world.spawn(rank, busy, { mutex: new Mutex(), window }, options);
  }
  for (let serial = 0; serial < rounds; serial++) {
    const each = parcel(serial);
    const guard = await mutex.lock();
    const thread = world.spawn(rank, hold, mutex);
    await world.post(right, take, each);
    await port.send(right, each);
    check('port', (await port.recv()).value);
    equal(sum((await world.call(right, echo, each)).data), each.sum);
    equal(await window.fetchAdd(right, 0, 1), serial);
    equal(await world.allreduce(serial, 'sum'), serial * size);
    guard.release();
    await thread;
    if (serial === 0) console.log('running');
    if (globalThis.gc && (serial + 1) % (rounds / 4) === 0) {
      globalThis.gc();
      memory.push(process.memoryUsage.rss() / 2 ** 20);
    }
  }
  await world.quiesce();
  equal(seen.post, rounds);
  console.log('ending');
  return memory;
});
