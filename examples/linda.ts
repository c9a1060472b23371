// A Linda tuple space, on services. A tuple lives on the rank that its first field hashes to.
//
//   inuk run -n 3 examples/linda.ts
import { run, service, type World } from 'inuktitut';

/** In a pattern, null matches anything. */
type Tuple = readonly [key: string, ...fields: (string | number | null)[]];
type Request = { readonly pattern: Tuple; readonly removes: boolean };

const tuples: Tuple[] = [];
const waiting = new Set<Request & { resolve(tuple: Tuple): void }>();

const matches = (pattern: Tuple, tuple: Tuple): boolean =>
  pattern.length === tuple.length &&
  pattern.every((field, i) => field === null || field === tuple[i]);

const put = service('put', (tuple: Tuple) => {
  for (const request of waiting) {
    if (!matches(request.pattern, tuple)) continue;
    waiting.delete(request);
    request.resolve(tuple);
    if (request.removes) return;
  }
  tuples.push(tuple);
});

const find = service('find', (request: Request): Tuple | Promise<Tuple> => {
  const index = tuples.findIndex((tuple) => matches(request.pattern, tuple));
  if (index < 0) return new Promise((resolve) => waiting.add({ ...request, resolve }));
  return request.removes ? tuples.splice(index, 1)[0] : tuples[index];
});

function spaceOf(world: World) {
  const home = ([key]: Tuple): number =>
    [...key].reduce((sum, letter) => sum + letter.charCodeAt(0), 0) % world.size;
  return {
    out: (...tuple: Tuple) => world.post(home(tuple), put, tuple),
    in: (...pattern: Tuple) => world.call(home(pattern), find, { pattern, removes: true }),
    rd: (...pattern: Tuple) => world.call(home(pattern), find, { pattern, removes: false }),
  };
}

await run(async (world) => {
  const space = spaceOf(world);
  const work = async (): Promise<void> => {
    const [, power] = await space.rd('power', null);
    for (let n; (n = Number((await space.in('job', null))[1])) > 0;)
      await space.out('done', n, n ** Number(power));
  };
  if (world.rank > 0) return work();
  const own = work();
  await space.out('power', 2);
  let sum = 0;
  for (let n = 1; n <= 100; n++) await space.out('job', n);
  for (let n = 1; n <= 100; n++) sum += Number((await space.in('done', n, null))[2]);
  for (const _ of world.members) await space.out('job', 0);
  await own;
  console.log(`the first 100 squares add up to ${sum}`);
});
