// Shared virtual memory as in KOAN: a page has many readers or one writer, and a write invalidates the
// other copies. Counters that share a page make it travel at every write, which is false sharing.
//
//   inuk run -n 3 examples/virtual-memory.ts
import { Mutex, run, service, type World } from 'inuktitut';

const [PAGE_WORDS, ROUNDS] = [512, 100];

const copies = new Map<number, { words: Int32Array; isWritable: boolean }>();
/** Each page has a fixed manager, which knows its holders and serves one fault at a time. */
const managed = new Map<number, { holders: Set<number>; lock: Mutex }>();
/** The access that this rank's fault has interrupted. */
let interrupted: (words: Int32Array) => void;
let faults = 0;

type Request = { page: number; isWrite: boolean };

const surrender = service('surrender', ({ page, isWrite }: Request) => {
  const { words } = copies.get(page)!;
  if (isWrite) copies.delete(page);
  else copies.set(page, { words, isWritable: false });
  return words;
});

// The access is made here, before the page can be taken away again.
const install = service('install', ({ page, isWrite, words }: Request & { words: Int32Array }) => {
  copies.set(page, { words, isWritable: isWrite });
  interrupted(words);
});

const fault = service('fault', async (request: Request, { world, source }) => {
  if (!managed.has(request.page))
    managed.set(request.page, { holders: new Set(), lock: new Mutex() });
  const { holders, lock } = managed.get(request.page)!;
  const guard = await lock.lock();
  const asked = [...holders].slice(0, request.isWrite ? undefined : 1);
  const [words = new Int32Array(PAGE_WORDS)] = await Promise.all(
    asked.map((rank) => world.call(rank, surrender, request)),
  );
  if (request.isWrite) holders.clear();
  holders.add(source);
  await world.call(source, install, { ...request, words });
  guard.release();
});

/** Reads the word at `address`, and with `update` also writes it. */
async function access(
  world: World,
  address: number,
  update?: (word: number) => number,
): Promise<number> {
  const [page, at] = [Math.floor(address / PAGE_WORDS), address % PAGE_WORDS];
  const copy = copies.get(page);
  let word = 0;
  interrupted = (words) => (word = update ? (words[at] = update(words[at])) : words[at]);
  if (copy && (copy.isWritable || !update)) {
    interrupted(copy.words);
  } else {
    faults++;
    await world.call(page % world.size, fault, { page, isWrite: update !== undefined });
  }
  return word;
}

await run(async (world) => {
  const layouts = {
    'on one page': (rank: number) => rank,
    'a page each': (rank: number) => (rank + 1) * PAGE_WORDS,
  };
  for (const [name, counterOf] of Object.entries(layouts)) {
    faults = 0;
    for (let round = 0; round < ROUNDS; round++) {
      await access(world, counterOf(world.rank), (count) => count + 1);
      await world.barrier();
    }
    const total = await world.allreduce(faults, 'sum');
    const counts = [];
    for (const rank of world.members) counts.push(await access(world, counterOf(rank)));
    if (world.rank === 0)
      console.log(`counters ${name}: ${counts.join(' ')}, after ${total} faults`);
    await world.barrier();
  }
});
