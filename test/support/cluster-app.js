// A program for every launcher. Its first argument says how it ends.
import { execFileSync } from 'node:child_process';
import { external, run, service } from 'inuktitut';

const [ending, ...args] = process.argv.slice(2);
const double = service('double', (n) => 2 * n);

async function tour(world) {
  const { rank, size } = world;
  const next = (rank + 1) % size;
  const window = await world.window(Int32Array, 1);
  const port = world.port('p');
  await window.fetchAdd(0, 0, 1);
  const sending = port.send(next, new Uint8Array(1 << 20).fill(rank));
  const { value, source } = await port.recv();
  await Promise.all([sending, window.fence()]);
  const facts = {
    sum: await world.allreduce(await world.call(next, double, rank), 'sum'),
    intact: value.every((byte) => byte === source),
    hosts: [...new Set(world.members.map(world.hostOf))],
    links: world.members.map(world.transportTo).join(),
    count: window.local[0],
    args,
  };
  if (rank === 0) console.log(JSON.stringify(facts));
}

const ENDINGS = {
  well: tour,
  thread: async (world) =>
    console.log(
      world.rank,
      await world.spawn(world.size - 1 - world.rank, double, 21),
      Math.random(),
    ),
  child: ({ rank }) =>
    rank === 1 && console.log(String(execFileSync('node', [import.meta.filename, 'alone'])).trim()),
  alone: ({ rank, size }) => console.log(`child ${rank} of ${size}`),
  throws() {
    throw new Error('on purpose');
  },
  aborts: (world) => world.abort(5),
  exits: () => process.exit(0),
  dies: () => process.kill(process.pid, 'SIGKILL'),
  /** Says its id, and then computes for so many seconds. */
  async computes(world) {
    await world.barrier();
    console.log(await external(() => process.pid));
    for (const end = Date.now() + 1000 * args[0]; Date.now() < end;)
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
    await tour(world);
  },
};

const isFailure = ['throws', 'aborts', 'exits', 'dies'].includes(ending);
if (ending !== 'absent' || process.env.INUK_RANK !== '1') {
  await run(async (world) => {
    if (!isFailure) return ENDINGS[ending](world);
    await world.barrier();
    return world.rank === 1 ? ENDINGS[ending](world) : world.port('never').recv();
  });
}
if (ending === 'well') await run((world) => world.barrier());
