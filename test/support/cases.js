// A conformance program is a table of cases. Imported by a test it only lists them; started as a
// job it runs the one that its argument names.
import { fileURLToPath } from 'node:url';
import { run } from 'inuktitut';

export { setTimeout as sleep } from 'node:timers/promises';

export const MiB = 1 << 20;

/**
 * Each case is `main`, or `{ main, ranks, env, fails, warns, needsAddon }`. `fails` and `warns` are what the
 * job's error and stderr must match.
 */
export function cases(url, table) {
  const all = Object.entries(table).map(([name, entry]) => ({
    name,
    url,
    ranks: 2,
    ...(typeof entry === 'function' ? { main: entry } : entry),
  }));
  if (process.argv[1] === fileURLToPath(url)) {
    const { main, after } = all.find(({ name }) => name === process.argv[2]);
    void run(
      async (world) => {
        await main(world);
        return 'finished';
      },
      { module: url },
    ).then(after);
  }
  return all;
}

export function pattern(length, seed = 0) {
  const bytes = new Uint8Array(length);
  for (let i = 0; i < Math.min(length, 251); i++) bytes[i] = i + seed;
  for (let done = 251; done < length; done *= 2) bytes.copyWithin(done, 0, done);
  return bytes;
}

/** Keeps the thread busy, as a computation does. */
export function compute(milliseconds) {
  const end = performance.now() + milliseconds;
  while (performance.now() < end);
}

/** Awaits until `condition` holds. */
export async function until(world, condition) {
  while (!condition()) await world.yield();
}
