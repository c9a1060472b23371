// Ranks 1 and 2 race to rank 0 for ever. After 300 messages, rank 0 ends the job in the way that
// the argument names.
import { run, service } from 'inuktitut';

let order = '';
let wake;
const enough = new Promise((resolve) => (wake = resolve));
const add = service('add', (_, { source }) => void ((order += source).length === 300 && wake()));
const aborts = service('aborts', (_, { world }) => world.abort(9));

const ENDINGS = {
  'a throw'() {
    throw new Error('after ' + order.slice(-30));
  },
  'a throw in a timer'() {
    setTimeout(() => {
      throw new Error(order.slice(-30));
    }, 5);
  },
  async 'a transfer of lent memory'(world) {
    const lent = new Uint8Array(1 << 22);
    const posted = world.post(1, add, lent, { borrow: true });
    globalThis.kept = structuredClone(lent.buffer, { transfer: [lent.buffer] });
    await posted;
  },
  'process.exit'() {
    process.exit(7);
  },
  async 'an abort on a thread'(world) {
    await world.spawn(0, aborts);
  },
  'its own kill -9'() {
    process.kill(process.pid, 'SIGKILL');
  },
};

await run(async (world) => {
  const { rank } = world;
  for (let n = 0; rank > 0; n++) await world.call(0, add, new Uint8Array(n % 50 ? 1 : 100_000));
  await enough;
  console.log(order);
  await ENDINGS[process.argv[2]](world);
});
